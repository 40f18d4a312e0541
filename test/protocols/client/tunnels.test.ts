import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { authority, issue, localhost } from '../../support/certificates.js';
import { failureOf, onBothProtocols, opened, proxyServer } from '../../support/peers.js';
import { eventually } from '../../support/processes.js';
import { echo, hello, listen, serve } from '../../support/servers.js';

const tls = { ca: authority.cert };
const through = (proxies) => proxies.map(({ url }) => ({ url, tls }));

onBothProtocols(({ protocol }) => {
  test.each([['http'], ['h2'], ['socks'], ['socks', 'h2', 'http', 'h2', 'socks']].map((kinds) => [kinds]))(
    'TLS to the origin passes through %s, and no proxy and origin learn the secrets of the other',
    async (kinds) => {
      const proxies = await Promise.all(kinds.map(proxyServer));
      const handler = async (req) =>
        req.reply(200, { 'x-seen': Object.keys(req.headers).sort().join() }, await req.bytes());
      const { port } = await serve(handler, { tls: issue('origin.invalid'), protocols: [protocol] });
      const connection = opened(`https://origin.invalid:${port}`, {
        tls,
        proxy: through(proxies),
        headers: { authorization: 'secret' },
      });
      const sent = randomBytes(2 << 20);
      const response = await connection.post('/', { body: sent }).response();
      expect([response.headers['x-seen'], (await response.bytes()).equals(sent)]).toEqual([
        'authorization,content-length,host,user-agent',
        true,
      ]);
      expect(proxies.at(-1).seen).toMatchObject([{ endpoint: `origin.invalid:${port}` }]);
      expect(JSON.stringify([proxies.map(({ seen }) => seen), connection.info().proxies])).not.toMatch(/secret|p%40ss/);
      connection.close();
      await eventually(() =>
        proxies.every(({ sockets }) => [...sockets].every((socket) => socket.destroyed || socket.readableEnded)),
      ).toBe(true);
    },
  );
});

describe.each(['http', 'h2', 'socks'])('through %s', (kind) => {
  test("the certificate is checked against the origin's name, not the proxy's", async () => {
    const { port } = await serve(hello, { tls: localhost });
    const connection = opened(`https://origin.invalid:${port}`, { tls, proxy: through([await proxyServer(kind)]) });
    expect(await failureOf(connection.up())).toMatchObject({
      code: 'TLS_FAILED',
      cause: { code: 'ERR_TLS_CERT_ALTNAME_INVALID' },
    });
  });

  test('wrong credentials fail at the first attempt, and are not in the error', async () => {
    const proxy = { url: (await proxyServer(kind)).url, tls, password: 'wrong' };
    const failure = await failureOf(opened('http://origin.invalid', { proxy, retry: Infinity }).post('/').response());
    expect(failure).toMatchObject({
      code: 'PROXY_FAILED',
      status: 407,
      retrySafe: true,
      message: expect.not.stringContaining('wrong'),
    });
  });

  test('raw bytes pass, with what the server says first', async () => {
    const server = await listen((socket) => socket.send('hi ').then(() => echo(socket)));
    const stream = opened(server, { protocols: ['raw'], proxy: through([await proxyServer(kind)]) }).raw();
    stream.end('there');
    let text = '';
    for (let message = await stream.next(); message; message = await stream.next()) text += message.data;
    expect(text).toBe('hi there');
  });

  test('a tunnel that is lost is made again', async () => {
    const proxy = await proxyServer(kind);
    const connection = opened(await serve(hello), { proxy: through([proxy]) });
    await connection.get('/').body();
    for (const socket of proxy.sockets) socket.destroy();
    expect([String(await connection.get('/').body()), proxy.seen.length]).toEqual(['hello', 2]);
  });
});

test('connect asks the origin itself for a tunnel', async () => {
  const [{ url }, { port }] = [await proxyServer('http'), await listen(echo)];
  const headers = { 'proxy-authorization': `Basic ${Buffer.from('é:p@ss').toString('base64')}` };
  const stream = opened(new URL(url).origin).connect(`a:${port}`, { headers });
  stream.end('echo');
  expect([(await stream.next()).type, String((await stream.next()).data)]).toEqual(['upgrade', 'echo']);
});

test.each([
  [[5, 5], 'the connection was refused'],
  [[5, 0, 0, 9, 0, 0, 0], 'unknown kind of address'],
])('the SOCKS reply %j fails with its reason', async (reply, reason) => {
  const { port } = await listen((socket) => socket.send(Buffer.of(5, 0, ...reply)).then(() => socket.close()));
  const connection = opened('http://origin.invalid', { proxy: `socks5://127.0.0.1:${port}`, retry: 0 });
  expect(await failureOf(connection.up())).toMatchObject({
    code: 'PROXY_FAILED',
    message: expect.stringContaining(reason),
  });
});

test("lenient applies to a proxy's answer too", async () => {
  const { port } = await listen(async (socket) => {
    await socket.read();
    await socket.send('HTTP/1.0 200 Connection established\n\n');
    await socket.read();
  });
  const through = (lenient) =>
    opened('http://origin.invalid', { proxy: `http://127.0.0.1:${port}`, retry: 0, lenient });
  expect([(await failureOf(through(false).up())).code, await through(true).up()]).toEqual(['PROXY_FAILED', 'http1']);
});
