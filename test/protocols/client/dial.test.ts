import { once } from 'node:events';
import { createServer, isIP, Socket } from 'node:net';
import fc from 'fast-check';
import { open } from 'remuda/client';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { interleave } from '../../../protocols/client/dial/addresses.js';
import { race } from '../../../protocols/client/dial/race.js';
import { keepAliveOptions } from '../../../transports/keep-alive.js';
import { closedPort, failureOf, listening, opened } from '../../support/peers.js';

const resolving =
  (...addresses) =>
  (_host, _options, answer) =>
    answer(
      null,
      addresses.map((address) => ({ address, family: isIP(address) })),
    );
const named = ({ port }, options) => opened(`http://name.test:${port}`, { retry: 0, ...options });

describe('RFC 8305 §5', () => {
  /** A race between sockets that do only what the test makes them do. */
  function racing(count) {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const [sockets, abort] = [[], new AbortController()];
    const connect = () => sockets[sockets.push(new Socket()) - 1];
    return { sockets, abort, result: race(Array(count).fill(''), connect, abort.signal) };
  }

  test('attempts start 250 ms apart or on a failure, a slow one can still win, and the rest are closed', async () => {
    const { sockets, result } = racing(4);
    const counts = [249, 1].map((ms) => vi.advanceTimersByTime(ms) && sockets.length);
    sockets[1].emit('error', new Error('refused'));
    expect([...counts, sockets.length]).toEqual([1, 2, 3]);
    sockets[0].emit('connect');
    expect(await result).toBe(sockets[0]);
    expect([sockets[0].destroyed, sockets[2].destroyed, vi.getTimerCount()]).toEqual([false, true, 0]);
  });

  test('giving up closes every attempt', async () => {
    const { sockets, abort, result } = racing(3);
    vi.advanceTimersByTime(250);
    abort.abort('late');
    expect(await failureOf(result)).toBe('late');
    expect([sockets.map(({ destroyed }) => destroyed), vi.getTimerCount()]).toEqual([[true, true], 0]);
  });
});

test('RFC 8305 §4: the families take turns, and each keeps its order', () => {
  fc.assert(
    fc.property(fc.uniqueArray(fc.oneof(fc.ipV4(), fc.ipV6()), { minLength: 1 }), (addresses) => {
      const sorted = interleave(addresses);
      const only = (list, family) => list.filter((address) => isIP(address) === family);
      for (const family of [4, 6]) expect(only(sorted, family)).toEqual(only(addresses, family));
      const pairs = Math.min(only(addresses, 4).length, only(addresses, 6).length);
      expect(sorted[0]).toBe(addresses[0]);
      for (let index = 1; index < pairs * 2; index++) expect(isIP(sorted[index])).not.toBe(isIP(sorted[index - 1]));
    }),
  );
});

test('when every address refuses, the error names each one once', async () => {
  const lookup = resolving('127.0.0.1', '127.0.0.1', '::ffff:127.0.0.1');
  expect(await failureOf(named(await closedPort(), { lookup }).up())).toMatchObject({
    code: 'CONNECT_FAILED',
    message: expect.stringMatching(/2 addresses.* 127\.0\.0\.1.* ::ffff:127\.0\.0\.1/),
    cause: { code: 'ECONNREFUSED' },
  });
});

test('localAddress and localPort are where the connection comes from', async () => {
  const [server, { port: localPort }] = [await listening(createServer()), await closedPort()];
  const accepted = once(server, 'connection');
  await named(server, { lookup: resolving('::1', '127.0.0.1'), localAddress: '127.0.0.2', localPort }).up();
  const [{ remoteAddress, remotePort }] = await accepted;
  expect([remoteAddress, remotePort]).toEqual(['127.0.0.2', localPort]);
});

test('an address of another family is not tried', async () => {
  const server = await listening(createServer());
  const failures = [
    named(server, { lookup: resolving('127.0.0.1'), family: 6 }),
    opened(server, { family: 6, retry: 0 }),
  ];
  expect(await Promise.all(failures.map((connection) => failureOf(connection.up())))).toMatchObject([
    { code: 'LOOKUP_FAILED', message: expect.stringContaining('no IPv6 address') },
    { code: 'CONNECT_FAILED', message: expect.stringContaining('family') },
  ]);
});

test.each([{ localAddress: 'name' }, { localPort: 65_536 }, { family: 5 }, { keepAlive: -1 }])(
  '%j is refused by name',
  async (options) => {
    const { port } = await closedPort();
    expect(() => open(`http://127.0.0.1:${port}`, options)).toThrow(Object.keys(options)[0]);
  },
);

test('the keep-alive delay is one that Node and the system take as it is', () => {
  const delays = [0, 500, 1001, 2 ** 31, Infinity].map((ms) => keepAliveOptions(ms).keepAliveInitialDelay);
  expect(delays).toEqual([1000, 1000, 2000, 32_767_000, undefined]);
});
