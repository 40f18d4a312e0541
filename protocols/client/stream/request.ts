import { z } from 'zod';
import { OptionsError } from '../../../runtime/index.js';
import { duration, limit, type Process, parseOptions, pidSchema } from '../../../runtime/internal.js';
import {
  declaredLength,
  emptyRecord,
  isPayload,
  isToken,
  normalizeHeaders,
  type OutgoingHeaders,
  type Payload,
} from '../../wire/http/fields.js';
import { checkRequestLine, isAuthority, isTarget } from '../../wire/http/request-head.js';
import { encodeUri } from '../../wire/http/text.js';
import { type ContentHandler, contentHandlerSchema } from '../content/handler.js';
import type { ClientSettings } from '../options.js';
import type { Origin } from '../origin.js';
import type { RequestOptions } from '../types.js';

/** A request, checked and ready to be sent any number of times. */
export interface PreparedRequest {
  /** Every kind except `http` continues as a two-way byte stream. */
  readonly kind: 'http' | 'upgrade' | 'tunnel' | 'raw';
  readonly method: string;
  readonly path: string;
  /** Always includes `host`, and includes `upgrade` for an upgrade. */
  readonly headers: OutgoingHeaders;
  /** Undefined if the body is sent with `write` and `end`. */
  readonly body: Payload | AsyncIterable<Payload> | undefined;
  readonly replyTo: Process | undefined;
  readonly flow: number | undefined;
  readonly signal: AbortSignal | undefined;
  readonly timeout: number | undefined;
  readonly inactivityTimeout: number;
  readonly contentHandlers: readonly ContentHandler[];
}

export const signalSchema = z.instanceof(AbortSignal).optional();

const schema = z.strictObject({
  headers: z.custom<OutgoingHeaders>().optional(),
  body: z
    .custom<Payload | AsyncIterable<Payload>>(
      (body) => isPayload(body) || Symbol.asyncIterator in Object(body),
      'expected a string, bytes or an async iterable; for a value to serialise, use json',
    )
    .optional(),
  json: z.unknown().optional(),
  streaming: z.boolean().optional(),
  upgrade: z.string().refine(isToken, 'expected one word').optional(),
  replyTo: pidSchema.optional(),
  flow: limit().optional(),
  signal: signalSchema,
  timeout: duration.optional(),
  inactivityTimeout: duration.optional(),
  contentHandlers: z.array(contentHandlerSchema).optional(),
});

const NO_OPTIONS: z.output<typeof schema> = {};

export function makeRequest(
  { origin, settings }: { origin: Origin; settings: ClientSettings },
  method: string,
  target: string,
  given: RequestOptions | undefined,
): PreparedRequest {
  const options = given === undefined ? NO_OPTIONS : parseOptions('request', schema, given);
  const { json, upgrade, streaming, contentHandlers = settings.contentHandlers } = options;
  const kind =
    settings.protocols[0] === 'raw'
      ? 'raw'
      : upgrade !== undefined
        ? 'upgrade'
        : method === 'CONNECT'
          ? 'tunnel'
          : 'http';
  const isHttp = kind === 'http';
  if ((kind === 'raw') !== (method === 'RAW')) {
    throw new OptionsError("raw() needs a connection with protocols: ['raw'], which can make no other request");
  }
  if (Number(options.body !== undefined) + Number(json !== undefined) + Number(streaming === true || !isHttp) > 1) {
    throw new OptionsError('request: give only one of body, json and streaming, and none with an upgrade or a tunnel');
  }
  const path = kind === 'tunnel' ? checkedEndpoint(target) : checkedPath(target);
  checkRequestLine(method, path);

  const headers = emptyRecord<OutgoingHeaders[string]>();
  headers.host = kind === 'tunnel' ? path : origin.authority;
  headers['user-agent'] = 'remuda';
  if (isHttp)
    for (const handler of contentHandlers)
      if (handler.headers) Object.assign(headers, normalizeHeaders(handler.headers));
  if (json !== undefined) headers['content-type'] = 'application/json';
  Object.assign(headers, settings.headers, options.headers && normalizeHeaders(options.headers));
  if (upgrade !== undefined || headers.upgrade !== undefined) headers.upgrade = upgrade;
  if (headers.host !== origin.authority) checkedAuthority(String(headers.host));
  declaredLength(headers);

  return {
    kind,
    method,
    path,
    headers,
    body: streaming || !isHttp ? undefined : json === undefined ? (options.body ?? '') : serialise(json),
    replyTo: options.replyTo,
    flow: options.flow,
    signal: options.signal,
    timeout: options.timeout,
    inactivityTimeout: options.inactivityTimeout ?? settings.inactivityTimeout,
    contentHandlers: isHttp ? contentHandlers : [],
  };
}

function checkedPath(target: string): string {
  if (typeof target !== 'string' || !(target[0] === '/' || target === '*')) {
    throw new OptionsError('A request on a connection takes a path that begins with /; for whole URLs, use a pool');
  }
  return isTarget(target) ? target : encodeUri(target.replace(/#.*/s, ''));
}

function checkedAuthority(authority: string): string {
  if (authority !== '' && isAuthority(authority)) return authority;
  throw new OptionsError(`${JSON.stringify(authority)} is not a host with an optional port`);
}

function checkedEndpoint(target: string): string {
  if (/:[0-9]+$/.test(target)) return checkedAuthority(target);
  throw new OptionsError('A tunnel takes a host and a port, such as example.org:443');
}

function serialise(value: unknown): string {
  const text = JSON.stringify(value);
  if (text === undefined) throw new OptionsError(`request: JSON cannot hold a value that is ${typeof value}`);
  return text;
}
