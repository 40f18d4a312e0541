import { randomBytes, randomFillSync } from 'node:crypto';
import { z } from 'zod';
import { backoffSchema, callback, duration, limit, pidSchema } from '../../../runtime/internal.js';
import { DeflateCodec, deflateSchema } from '../../common/websocket-codec.js';
import { acceptValue } from '../../common/websocket-key.js';
import { type Extension, parseField } from '../../wire/headers/parsed.js';
import { isToken, listMembers, normalizeHeaders, type OutgoingHeaders } from '../../wire/http/fields.js';
import { soleValue } from '../../wire/http/response-fields.js';
import { makeOffer, parseExtensionResponse } from '../../wire/websocket/deflate-parameters.js';
import type { MachineOptions } from '../../wire/websocket/machine.js';
import { signalSchema } from '../stream/request.js';
import type { ClientRequestStream } from '../stream/stream.js';
import type { RequestOptions, ResponseHead } from '../types.js';
import type { SubProtocol } from './types.js';

const handler = callback<SubProtocol>().optional();

export const webSocketSchema = z.strictObject({
  headers: z.custom<OutgoingHeaders>().default({}).transform(normalizeHeaders),
  protocols: z
    .preprocess(
      (given) => (Array.isArray(given) ? Object.fromEntries(given.map((name) => [name, undefined])) : given),
      z.record(z.string().refine(isToken), handler),
    )
    .default({}),
  defaultProtocol: handler,
  compress: deflateSchema(true),
  reconnect: z.preprocess((given) => (given === true ? {} : given || undefined), backoffSchema.optional()).optional(),
  replyTo: pidSchema.optional(),
  flow: limit().optional(),
  signal: signalSchema,
  maxMessageSize: limit(0).default(1024 * 1024),
  pingInterval: duration.refine((ms) => ms > 0, 'expected more than 0; Infinity turns pings off').default(30_000),
  closeTimeout: duration.default(3000),
  silencePings: z.boolean().default(true),
});

export type WebSocketSettings = z.output<typeof webSocketSchema>;

const keys = new Int32Array(1024);
let keysUsed = keys.length;

function nextKey(): number {
  if (keysUsed === keys.length) {
    randomFillSync(keys);
    keysUsed = 0;
  }
  return keys[keysUsed++] as number;
}

/** The request for one handshake. HTTP/2 does not use the key, and an HTTP/2 server ignores it. */
export function offer({ headers, protocols, compress }: WebSocketSettings): RequestOptions {
  const own = {
    'sec-websocket-version': '13',
    'sec-websocket-key': randomBytes(16).toString('base64'),
    'sec-websocket-protocol': Object.keys(protocols).join(', ') || undefined,
    'sec-websocket-extensions': compress && makeOffer(compress),
  };
  return { upgrade: 'websocket', headers: { ...headers, ...own } };
}

/** Checks the server's answer (RFC 6455 §4.1), and returns what was agreed. */
export async function checkHandshake(
  stream: ClientRequestStream,
  { protocols, compress, maxMessageSize }: WebSocketSettings,
): Promise<{ head: ResponseHead; protocol: string | undefined; options: MachineOptions }> {
  let head = await stream.next();
  while (head?.type === 'inform') head = await stream.next();
  if (head?.type !== 'upgrade') {
    const status = head?.type === 'response' ? head.status : undefined;
    throw stream.errorFor({
      code: 'UPGRADE_REFUSED',
      message: `The server answered ${status} and did not upgrade`,
      status,
    });
  }
  const refuse = (header: string) =>
    stream.errorFor({ code: 'BAD_RESPONSE', message: `The ${header} does not answer the request` });
  const { headers } = head;
  const key = String(stream.request.headers['sec-websocket-key']);
  if (head.version !== 'HTTP/2' && soleValue(headers['sec-websocket-accept'] ?? '') !== acceptValue(key))
    throw refuse('sec-websocket-accept');
  // An empty header chooses no sub-protocol.
  const chosen = headers['sec-websocket-protocol'] ?? '';
  const protocol = listMembers(chosen).length === 0 ? undefined : (soleValue(chosen) ?? chosen);
  if (protocol !== undefined && !Object.hasOwn(protocols, protocol)) throw refuse('sec-websocket-protocol');

  const extensions = distinctExtensions(headers['sec-websocket-extensions'] ?? '');
  const [only] = extensions ?? [];
  const terms = compress && only && parseExtensionResponse(only, compress);
  if (extensions?.length !== (terms ? 1 : 0)) throw refuse('sec-websocket-extensions');
  const codec = terms && new DeflateCodec(compress, terms, 'client');
  return { head, protocol, options: { maxMessageSize, nextKey, codec } };
}

/**
 * An extension or a parameter that is repeated exactly counts once, and an empty parameter is skipped. Returns undefined
 * if the header is malformed.
 */
function distinctExtensions(header: string): Extension[] | undefined {
  const extensions = parseField('sec-websocket-extensions', header.replace(/;[ \t]*(?=[;,]|$)/g, ''));
  return extensions && distinct(extensions.map(({ name, params }) => ({ name, params: distinct(params) })));
}

function distinct<T>(values: readonly T[]): T[] {
  return [...new Map(values.map((value) => [JSON.stringify(value), value])).values()];
}
