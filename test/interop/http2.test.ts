import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { browserPage } from '../support/browser.js';
import { tempFile } from '../support/files.js';
import { demo, launch, secureDemo } from '../support/program.js';
import { hello, serve } from '../support/servers.js';

const run = (program, ...args) => launch(program, args).exited;
const CURL = ['--disable', '--noproxy', '*', '--silent', '--show-error', '--insecure'];
const curl = (...args) => run('curl', ...CURL, ...args);

const WAYS = [
  ['ALPN', secureDemo, '--http2'],
  ['prior knowledge', demo, '--http2-prior-knowledge'],
  ['upgrade', demo, '--http2'],
];

test.each(WAYS)('curl downloads 20 MB by %s', async (_, start, flag) => {
  const args = ['--output', '/dev/null', '--write-out', '%{http_version} %{size_download}'];
  expect(await curl(flag, ...args, `${(await start()).url}/bytes?n=20000000`)).toMatchObject({
    code: 0,
    stdout: '2 20000000',
  });
});

test.each(WAYS)('curl has 20 MB echoed whole when it asks for HTTP/2 by %s', async (_, start, flag) => {
  const [body, copy] = [randomBytes(20 << 20), tempFile('copy')];
  const { code } = await curl(
    flag,
    '--data-binary',
    `@${tempFile('body', body)}`,
    '--output',
    copy,
    `${(await start()).url}/echo`,
  );
  expect([code, readFileSync(copy).equals(body)]).toEqual([0, true]);
});

test.each([
  ['/hello', 'Hello world!'],
  ['/nowhere', 'Not Found\n'],
])('curl gets the answer to an upload that %s never reads', async (path, stdout) => {
  const body = tempFile('body', Buffer.alloc(20 << 20));
  expect(await curl('--data-binary', `@${body}`, `${(await secureDemo()).url}${path}`)).toMatchObject({
    code: 0,
    stdout,
  });
});

test('a 1 GB upload passes on the defaults', async () => {
  const { port } = await serve(async (req) => {
    let length = 0;
    for await (const data of req.body) length += data.length;
    req.reply(200, `${req.version} ${length}`);
  });
  const upload = `head -c 1000000000 /dev/zero | curl "$@" --http2-prior-knowledge --upload-file - http://127.0.0.1:${port}/a`;
  expect((await run('sh', '-c', upload, 'sh', ...CURL)).stdout).toBe('HTTP/2 1000000000');
});

test.each([
  ['small windows', ['--window-bits=10', '--connection-window-bits=16']],
  ['padding and continuations', ['--padding=200', '--continuation']],
  ['a table that shrinks and grows', ['--header-table-size=0', '--header-table-size=8192']],
  ['trailers and 100 Continue', ['--trailer=sum: 1', '--expect-continue']],
])('nghttp has a body echoed with %s', async (_, flags) => {
  const body = randomBytes(500_000).toString('hex');
  const { port } = await serve(async (req) => req.reply(200, await req.bytes()), { maxHeaderValueLength: 30_000 });
  const { stdout, stderr } = await run(
    'nghttp',
    ...flags,
    `--data=${tempFile('body', body)}`,
    `http://127.0.0.1:${port}/`,
  );
  expect([stderr, stdout === body]).toEqual(['', true]);
});

test('nghttp upgrades, and takes a push', async () => {
  const { port } = await serve({
    '/': (req) => req.push('/gift') ?? hello(req),
    '/gift': (req) => req.reply(200, 'gift'),
  });
  const { stdout, stderr } = await run('nghttp', '--upgrade', `http://127.0.0.1:${port}/`);
  expect([stderr, stdout]).toEqual(['', expect.stringMatching(/^(hellogift|gifthello)$/)]);
});

test.each([
  ['plain', demo],
  ['TLS', secureDemo],
])('h2load at full rate on one %s connection loses nothing', async (_, start) => {
  const { stdout } = await run('h2load', '-n200000', '-c1', '-m100', `${(await start()).url}/hello`);
  expect(stdout).toMatch('200000 succeeded, 0 failed');
});

test('Chromium shares one connection among requests, large cookies, a crash and an event stream', async () => {
  const page = await browserPage();
  await page.goto((await secureDemo()).url);
  const seen = await page.evaluate(async () => {
    const text = async (path, options) => (await fetch(path, options)).text();
    for (let n = 0; n < 150; n++) await cookieStore.set(`cookie${n}`, 'v'.repeat(50));
    const tick = new Promise((resolve) =>
      new EventSource('/events').addEventListener('message', ({ data }) => resolve(data)),
    );
    const peers = await Promise.all(Array.from({ length: 300 }, (_, n) => text(`/peer?${n}`)));
    return {
      protocol: performance.getEntriesByType('navigation')[0].nextHopProtocol,
      connections: new Set(peers).size,
      crash: (await fetch('/crash?how=stray')).status,
      echoed: (await text('/echo', { method: 'POST', body: 'é'.repeat(500_000) })).length,
      tick: await tick,
    };
  });
  expect(seen).toEqual({ protocol: 'h2', connections: 1, crash: 500, echoed: 500_000, tick: 'tick 1' });
});
