import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createSecureServer } from 'node:http2';
import { Readable } from 'node:stream';
import { clientPool, decompress } from 'remuda/client';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocketServer } from 'ws';
import { authority, localhost } from '../support/certificates.js';
import { microsocks, nghttpd, nginx, tinyproxy } from '../support/daemons.js';
import { failureOf, listening, opened } from '../support/peers.js';
import { running } from '../support/processes.js';
import { hello, serve } from '../support/servers.js';

const LARGE = randomBytes(3_000_000);
const FILES = { 'a.html': 'é'.repeat(5000), large: LARGE };
const tls = { ca: authority.cert };
const secure = ({ port }, options = {}) => opened(`https://localhost:${port}`, { tls, ...options });
const many = (count, make) => Promise.all(Array.from({ length: count }, make));

describe.each([
  ['HTTP/1.1', '', (server, options) => opened(server, options)],
  ['HTTP/1.1', 'ssl', secure],
  ['HTTP/2', 'http2', (server, options) => opened(server, { protocols: ['http2'], ...options })],
  ['HTTP/2', 'ssl http2', secure],
])('nginx, in %s with "%s"', (version, listen, connect) => {
  test('serves files whole, in ranges and compressed', async () => {
    const rules = 'gzip on; types { text/html html; }';
    const connection = connect(await nginx(FILES, { listen, rules }), { contentHandlers: [decompress()] });
    const page = await connection.get('/a.html').response();
    expect([page.version, page.headers.etag[0], await page.text()]).toEqual([version, 'W', FILES['a.html']]);
    expect((await connection.get('/large').body()).equals(LARGE)).toBe(true);
    expect(await connection.get('/large', { headers: { range: 'bytes=5-9' } }).body()).toEqual(LARGE.subarray(5, 10));
    expect((await connection.head('/large').response()).headers['content-length']).toBe('3000000');
  });

  test('ends a connection after every 7 requests, and loses none', async () => {
    const connection = connect(await nginx(FILES, { listen, rules: 'keepalive_requests 7; return 200 ok;' }));
    for (let round = 0; round < 10; round++) {
      expect((await many(6, () => connection.post('/', { body: 'x' }).body())).join('')).toBe('ok'.repeat(6));
    }
  });

  test('refuses an upload before its end, and the answer is heard', async () => {
    const connection = connect(await nginx(FILES, { listen }));
    expect((await connection.post('/a.html', { body: LARGE }).response()).status).toBe(413);
    expect((await connection.get('/a.html').response()).status).toBe(200);
  });
});

describe.each([
  ['', opened],
  ['ssl', secure],
])('nginx, pipelined with "%s"', (listen, connect) => {
  test('answers a whole pipeline on one connection', async () => {
    const rules = 'return 200 "$uri $connection_requests $pipe";';
    const connection = connect(await nginx(FILES, { listen, rules }), { protocols: ['http1'], pipelining: 8 });
    const answers = await many(8, (_, index) => connection.get(`/${index}`).body());
    expect(answers.map(String)).toEqual(answers.map((_, index) => `/${index} ${index + 1} ${index ? 'p' : '.'}`));
  });

  test('ends a connection in the middle of each pipeline, and loses no request', async () => {
    const server = await nginx(FILES, { listen, rules: 'keepalive_requests 7;' });
    const connection = connect(server, { protocols: ['http1'], pipelining: 10 });
    const answers = await many(100, (_, index) =>
      connection.request(index % 9 ? 'GET' : 'HEAD', '/large', { headers: { range: `bytes=${index}-99999` } }).body(),
    );
    expect(answers.filter((body, index) => !body.equals(LARGE.subarray(index, index % 9 ? 100_000 : 0)))).toEqual([]);
  });
});

describe('nghttpd', () => {
  test('echoes uploads through small windows and padding, more at once than it allows', async () => {
    const flags = ['--echo-upload', '--window-bits=12', '--padding=100', '--max-concurrent-streams=3', '-c', '0'];
    const connection = secure(await nghttpd(FILES, ...flags));
    const body = LARGE.subarray(0, 200_000);
    const echoes = await many(10, () => connection.post('/', { body: Readable.from([body]) }).body());
    expect(echoes.filter((echo) => echo.equals(body))).toHaveLength(10);
  });

  test('pushes, and sends trailers', async () => {
    const connection = secure(await nghttpd(FILES, '--push=/a.html=/large', '--trailer=sum: 1'), { enablePush: true });
    const stream = connection.get('/a.html');
    const { pushed } = await stream.next();
    const response = await stream.response();
    expect([await response.text(), response.trailers.sum]).toEqual([FILES['a.html'], '1']);
    expect([pushed.path, (await pushed.body()).equals(LARGE)]).toEqual(['/large', true]);
  });
});

describe('tinyproxy and microsocks', () => {
  const START = { http: tinyproxy, socks5: microsocks };
  const through = async (scheme, password) => `${scheme}://user:${password}@127.0.0.1:${(await START[scheme]()).port}`;

  test.each(['http', 'socks5', 'http,socks5', 'socks5,http,http'])('TLS to nginx passes through %s', async (chain) => {
    const proxy = [];
    for (const scheme of chain.split(',')) proxy.push(await through(scheme, 'secret'));
    const rules = 'add_header x-seen "[$http_proxy_authorization]";';
    const { port } = await nginx(FILES, { listen: 'ssl http2', rules });
    const connection = opened(`https://127.0.0.1:${port}`, { proxy, tls: { ...tls, servername: 'localhost' } });
    const response = await connection.get('/large').response();
    expect([response.version, response.headers['x-seen']]).toEqual(['HTTP/2', '[]']);
    expect((await response.bytes()).equals(LARGE)).toBe(true);
  });

  test('a pool finds tinyproxy in the environment, and passes it by for the hosts in NO_PROXY', async () => {
    onTestFinished(() => void vi.unstubAllEnvs());
    const [plain, secured] = [await serve(hello), await serve(hello, { tls: localhost })];
    const outcomes = async (password, exempt) => {
      const proxy = await through('http', password);
      for (const name of ['http_proxy', 'https_proxy', 'no_proxy']) vi.stubEnv(name, undefined);
      for (const [name, value] of Object.entries({ HTTP_PROXY: proxy, HTTPS_PROXY: proxy, NO_PROXY: exempt }))
        vi.stubEnv(name, value);
      const pool = await running(clientPool({ proxyFromEnv: true, tls, closeTimeout: 0 }));
      const outcome = (url) =>
        pool.fetch(url).then(
          ({ status }) => status,
          ({ cause }) => cause.code,
        );
      return [await outcome(`http://127.0.0.1:${plain.port}`), await outcome(`https://localhost:${secured.port}`)];
    };
    expect(await outcomes('secret', '')).toEqual([200, 200]);
    expect(await outcomes('wrong', '127.0.0.0/8')).toEqual([200, 'PROXY_FAILED']);
    expect(await outcomes('wrong', 'localhost')).toEqual(['PROXY_FAILED', 200]);
  });

  test.each(['http', 'socks5'])('%s refuses a wrong password, and the error keeps it secret', async (scheme) => {
    const connection = opened(await serve(hello), { proxy: await through(scheme, 'wrong') });
    const error = await failureOf(connection.get('/').response());
    expect(error).toMatchObject({
      code: 'PROXY_FAILED',
      retrySafe: true,
      message: expect.not.stringContaining('wrong'),
    });
  });
});

test.each(['http1', 'http2'])("a pool streams both ways with Node's server in %s", async (protocol) => {
  const server = createSecureServer({ ...localhost, allowHTTP1: true }, (req, res) => {
    res.writeEarlyHints({ link: '</a>; rel=preload' });
    req.pipe(res);
  });
  const { port } = await listening(server);
  const pool = await running(clientPool({ tls, protocols: [protocol], maxConnections: 4 }));
  const echoes = await many(12, () => pool.put(`https://localhost:${port}/`, { body: Readable.from([LARGE]) }).body());
  expect(echoes.filter((echo) => echo.equals(LARGE))).toHaveLength(12);
});

test.each([false, true])('ws echoes, and hears our close, with compression %s', async (compress) => {
  const server = await listening(createServer());
  const sessions = new WebSocketServer({ server, perMessageDeflate: compress, handleProtocols: () => 'b' });
  const closed = once(sessions, 'connection').then(([peer]) => {
    peer.on('message', (data, binary) => peer.send(data, { binary }));
    return once(peer, 'close');
  });
  const ws = opened(server).websocket('/', { compress, protocols: ['a', 'b'] });
  const { protocol, headers } = await ws.next();
  expect([protocol, 'sec-websocket-extensions' in headers]).toEqual(['b', compress]);
  for (const data of ['', FILES['a.html'], LARGE.subarray(0, 500_000), FILES['a.html']]) {
    ws.send(data);
    expect(Buffer.from((await ws.next()).frame.data).equals(Buffer.from(data))).toBe(true);
  }
  await ws.close(4000, 'done');
  expect((await closed).join()).toBe('4000,done');
});
