import fc from 'fast-check';
import { accessLog, httpServer } from 'remuda/server';
import { expect, test } from 'vitest';
import { originBehind } from '../../../../protocols/server/stream/trusted-proxies.js';
import { onBothVersions } from '../../../support/client.js';
import { eventually } from '../../../support/processes.js';
import { rawClient } from '../../../support/raw-client.js';
import { LOOPBACK, serve } from '../../../support/servers.js';

const report = (req) => req.reply(200, `${req.client.address} ${req.uri({ host: 'a' })}`);
const xff = (nodes, protos = '') => ({ 'x-forwarded-for': nodes, 'x-forwarded-proto': protos });
const PRIVATE = { from: ['private'], headers: 'x-forwarded' };
const STANDARD = { ...PRIVATE, headers: 'forwarded' };

function behind(headers, trust, address = '10.0.0.1', port = 1) {
  const { client, scheme } = originBehind({ client: { address, port }, scheme: 'http' }, headers, trust);
  return `${scheme} ${client.address} ${client.port}`;
}

onBothVersions(({ start }) => {
  test('the headers count only from a trusted proxy, and reach the request and the access log', async () => {
    const lines = [];
    const streamHandlers = [accessLog({ write: (line) => lines.push(line.split(' ')[0]) })];
    const ask = async (trustProxy) =>
      (
        await (
          await start(report, { trustProxy, streamHandlers })
        ).ask('GET /', { host: 'a', ...xff('192.0.2.9', 'https') })
      ).body;
    expect([await ask(undefined), await ask({ from: ['private'] }), await ask({ from: ['loopback'] })]).toEqual([
      '127.0.0.1 http://a/',
      '127.0.0.1 http://a/',
      '192.0.2.9 https://a/',
    ]);
    await eventually(() => lines).toEqual(['127.0.0.1', '127.0.0.1', '192.0.2.9']);
  });
});

test("behind a PROXY header, it is that header's source which must be trusted", async () => {
  const server = await serve(report, { proxyHeader: true, trustProxy: { from: ['loopback', '198.51.100.0/24'] } });
  const from = async (source) =>
    (
      await (
        await rawClient(server)
      ).ask(`PROXY TCP4 ${source} 192.0.2.2 1 2\r\nGET / HTTP/1.1\r\nhost: a\r\nx-forwarded-for: 192.0.2.9\r\n\r\n`)
    ).body;
  expect([await from('203.0.113.5'), await from('198.51.100.5')]).toEqual([
    '203.0.113.5 http://a/',
    '192.0.2.9 http://a/',
  ]);
});

test.each([
  [xff('192.0.2.66, 192.0.2.9, 10.0.0.2', 'https'), PRIVATE, 'https 192.0.2.9 0'],
  [xff('192.0.2.9, 10.0.0.2', 'https, http'), PRIVATE, 'https 192.0.2.9 0'],
  [xff('192.0.2.9', 'https, http'), PRIVATE, 'http 192.0.2.9 0'],
  [xff('10.0.0.3,10.0.0.2'), PRIVATE, 'http 10.0.0.3 0'],
  [xff('192.0.2.9:4711'), PRIVATE, 'http 192.0.2.9 4711'],
  [xff('2001:db8::1, ::ffff:10.0.0.2'), PRIVATE, 'http 2001:db8::1 0'],
  [xff('192.0.2.66, <script>', 'javascript'), PRIVATE, 'http 10.0.0.1 1'],
  [xff('', 'HTTPS'), PRIVATE, 'https 10.0.0.1 1'],
  [xff('192.0.2.66, 192.0.2.9, 192.0.2.1'), { ...PRIVATE, from: 2 }, 'http 192.0.2.9 0'],
  [{ forwarded: 'for=192.0.2.66;proto=https' }, PRIVATE, 'http 10.0.0.1 1'],
  [xff('192.0.2.66', 'https'), STANDARD, 'http 10.0.0.1 1'],
  [
    { forwarded: 'For="[2001:db8::1]:4711";proto=https;by=_a, for=10.0.0.2;proto=http' },
    STANDARD,
    'https 2001:db8::1 4711',
  ],
  [{ forwarded: 'for="192.0.2.9:_port"' }, STANDARD, 'http 192.0.2.9 0'],
  [{ forwarded: 'for=192.0.2.66, for=unknown;proto=https' }, STANDARD, 'https 10.0.0.1 1'],
  [{ forwarded: 'for=192.0.2.9;host="a;for=192.0.2.66;b"' }, STANDARD, 'http 10.0.0.1 1'],
])('%j with %j gives %s', (headers, trust, expected) => {
  expect(behind(headers, trust)).toBe(expected);
});

test('a Unix socket is trusted only by that word', () => {
  const from = (entry) => behind(xff('192.0.2.9'), { ...PRIVATE, from: [entry] }, '', 0);
  expect([from('unix'), from('loopback')]).toEqual(['http 192.0.2.9 0', 'http  0']);
});

test('whatever a client sends, the address that its proxy appends is the one that counts', () => {
  const piece = fc.constantFrom('"', '\\', ',', ';', ' ', 'for=', 'proto=https', 'https', '10.0.0.5', '[', ']', ':');
  fc.assert(
    fc.property(
      fc.array(piece).map((pieces) => pieces.join('')),
      (text) => {
        expect(behind(xff(`${text}, 192.0.2.9`, `${text}, http`), PRIVATE)).toBe('http 192.0.2.9 0');
        expect(behind({ forwarded: `${text}, for="192.0.2.9";proto=http` }, STANDARD)).toBe('http 192.0.2.9 0');
      },
    ),
  );
});

test.each([
  [true, 'expected { from }'],
  [{ from: ['10.0.0.0/33'] }, 'a range such as'],
  [{ from: ['proxy.example'] }, 'a range such as'],
  [{ from: 0 }, 'trustProxy.from'],
])('trustProxy: %j is refused at the start', async (trustProxy, text) => {
  await expect(httpServer({ ...LOOPBACK, routes: [], trustProxy }).start()).rejects.toThrow(text);
});
