// The parts of OpenTelemetry's HTTP conventions that the server's span and the client's have in common.

import { unescape as percentDecode } from 'node:querystring';
import type { Attributes } from '@opentelemetry/api';
import { z } from 'zod';
import { splitAuthority } from '../protocols/wire/http/request-head.js';
import { parseOptions } from '../runtime/internal.js';
import type { Address } from '../transports/address.js';
import { KNOWN_METHODS } from './methods.js';

/** The options of `serverSpans` and `clientSpans`. */
export interface HttpSpanOptions {
  /**
   * Which values of a query are recorded as `REDACTED`: all of them, only the signatures and credentials that
   * OpenTelemetry lists, or those of the parameters that you name. Default: `'all'`.
   */
  redactQuery?: 'all' | 'signatures' | readonly string[];
  /**
   * The methods that are recorded as they are. Any other is `_OTHER`. Default: the list in the environment variable
   * `OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS`, or else the standard methods.
   */
  knownMethods?: readonly string[];
}

const SIGNATURES = [
  'X-Amz-Signature',
  'X-Amz-Credential',
  'X-Amz-Security-Token',
  'AWSAccessKeyId',
  'Signature',
  'sig',
  'X-Goog-Signature',
];

const schema = z.strictObject({
  redactQuery: z
    .union([z.enum(['all', 'signatures']), z.array(z.string())], "expected 'all', 'signatures' or a list of names")
    .default('all'),
  knownMethods: z
    .array(z.string())
    .default(() => process.env.OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS?.match(/[^,\s]+/g) ?? [...KNOWN_METHODS]),
});

/** The attributes that depend on the options. */
export class HttpConventions {
  readonly #methods: ReadonlySet<string>;
  /** Undefined if every value is redacted. */
  readonly #sensitive: ReadonlySet<string> | undefined;

  constructor(component: string, options: HttpSpanOptions) {
    const { redactQuery, knownMethods } = parseOptions(component, schema, options);
    this.#methods = new Set(knownMethods);
    if (redactQuery !== 'all') this.#sensitive = new Set(redactQuery === 'signatures' ? SIGNATURES : redactQuery);
  }

  spanName(method: string): string {
    return this.#methods.has(method) ? method : 'HTTP';
  }

  methodAttributes(method: string): Attributes {
    if (this.#methods.has(method)) return { 'http.request.method': method };
    return { 'http.request.method': '_OTHER', ...(method !== '_OTHER' && { 'http.request.method_original': method }) };
  }

  redact(query: string): string {
    return query.replace(/[^&]+/g, (parameter) => {
      const [name = ''] = parameter.split('=', 1);
      // A parameter with no `=` may itself be a token.
      if (name === parameter) return this.#sensitive === undefined ? 'REDACTED' : parameter;
      return (this.#sensitive?.has(percentDecode(name)) ?? true) ? `${name}=REDACTED` : parameter;
    });
  }
}

export function serverAttributes(authority: string, scheme: string): Attributes {
  const { host, port = scheme === 'https' ? 443 : 80 } = splitAuthority(authority);
  return host === '' ? {} : { 'server.address': host.replace(/^\[|\]$/g, ''), 'server.port': port };
}

/** The peer of a Unix socket or of a tunnel has no address. */
export function peerAttributes({ address, port }: Address): Attributes {
  return address === '' ? {} : { 'network.peer.address': address, ...(port !== 0 && { 'network.peer.port': port }) };
}
