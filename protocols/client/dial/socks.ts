import { once } from 'node:events';
import { isIPv4, isIPv6 } from 'node:net';
import type { Duplex } from 'node:stream';
import { ipToBytes } from '../../../transports/proxy/ip.js';
import type { Origin } from '../origin.js';
import type { ProxySettings } from './proxy-options.js';

const VERSION = 5;
const Method = { NONE: 0, PASSWORD: 2 } as const;
const Kind = { IPV4: 1, NAME: 3, IPV6: 4 } as const;

/** The meanings of the reply codes in RFC 1928 §6, starting from code 1. */
const REFUSALS = [
  'it failed',
  'its rules forbid it',
  'the network is unreachable',
  'the host is unreachable',
  'the connection was refused',
  'it timed out',
  'it does not make connections',
  'it does not know this kind of address',
];

/**
 * Asks a SOCKS5 proxy to connect to `target`, whose name the proxy resolves (RFC 1928 and 1929). Nothing past the
 * proxy's reply is read, so no data is lost if the server speaks first.
 */
export async function socksConnect(
  stream: Duplex,
  { credentials }: ProxySettings,
  target: Origin,
  signal: AbortSignal,
): Promise<void> {
  const read = (length: number) => readExactly(stream, length, signal);
  const counted = (bytes: Buffer) => [bytes.length, ...bytes];

  stream.write(
    Buffer.of(VERSION, ...counted(Buffer.from(credentials ? [Method.NONE, Method.PASSWORD] : [Method.NONE]))),
  );
  const [version, method] = await read(2);
  if (version !== VERSION) throw new Error('it does not speak SOCKS5');
  if (method === Method.PASSWORD && credentials !== undefined) {
    stream.write(Buffer.of(1, ...counted(credentials.username), ...counted(credentials.password)));
    if ((await read(2))[1] !== 0) throw Object.assign(new Error('it refused the credentials'), { status: 407 });
  } else if (method !== Method.NONE) {
    throw Object.assign(new Error('it wants credentials'), { status: 407 });
  }

  const { host, port } = target;
  if (host.length > 255) throw new Error('the name is too long for it');
  const address =
    isIPv4(host) || isIPv6(host)
      ? [isIPv4(host) ? Kind.IPV4 : Kind.IPV6, ...ipToBytes(host)]
      : [Kind.NAME, ...counted(Buffer.from(host))];
  stream.write(Buffer.of(VERSION, 1, 0, ...address, port >> 8, port));
  // Some proxies close after the code of a refusal, so the code is read by itself.
  const [, reply = 0] = await read(2);
  if (reply !== 0) throw new Error(REFUSALS[reply - 1] ?? `it answered ${reply}`);
  const [, kind, first = 0] = await read(3);
  const rest = kind === Kind.IPV4 ? 3 : kind === Kind.IPV6 ? 15 : kind === Kind.NAME ? first : undefined;
  // Without the length of the address, there is no telling where the origin's bytes begin.
  if (rest === undefined) throw new Error(`it answered with an unknown kind of address (${kind})`);
  await read(rest + 2);
}

async function readExactly(stream: Duplex, length: number, signal: AbortSignal): Promise<Buffer> {
  for (;;) {
    const bytes: Buffer | null = stream.read(length);
    if (bytes?.length === length) return bytes;
    if (bytes !== null || stream.readableEnded || stream.destroyed) throw new Error('it closed the connection');
    const stop = new AbortController();
    const events = ['readable', 'end', 'close'].map((name) => once(stream, name, { signal: stop.signal }));
    await Promise.race([...events, once(signal, 'abort', { signal: stop.signal })]).finally(() => stop.abort());
    signal.throwIfAborted();
  }
}
