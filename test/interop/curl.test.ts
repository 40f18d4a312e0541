import { randomBytes } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { demo, launch } from '../support/program.js';
import { serve } from '../support/servers.js';

const folder = mkdtempSync(join(tmpdir(), 'remuda-curl-'));
afterAll(() => rmSync(folder, { recursive: true }));
const upload = join(folder, 'upload');
writeFileSync(upload, randomBytes(20 << 20));

const start = (...args) => launch('curl', ['--disable', '--noproxy', '*', '--silent', '--show-error', ...args]);
const curl = (...args) => start(...args).exited;
const urlOf = ({ port }) => `http://127.0.0.1:${port}/`;

test.each([
  ['--http1.1', '1 0 '],
  ['--http1.0', '1 1 '],
])('curl %s makes two requests, and reconnects only if it must', async (version, connects) => {
  const { url } = await demo();
  const { stdout } = await curl(version, '--write-out', '%{num_connects} ', `${url}/hello`, `${url}/hello`);
  expect(stdout.replaceAll('Hello world!', '')).toBe(connects);
  expect(stdout.match(/Hello world!/g)).toHaveLength(2);
});

test('curl --head gets the length and no body', async () => {
  const { code, stdout } = await curl('--head', `${(await demo()).url}/bytes?n=1000000`);
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/^HTTP\/1.1 200 OK.*content-length: 1000000\r\n.*\r\n\r\n$/s),
  ]);
});

test.each([
  ['with a length', []],
  ['in chunks', ['--header', 'transfer-encoding: chunked']],
])('20 MB uploaded %s, after 100 Continue, is echoed whole', async (_, flags) => {
  const copy = join(folder, 'copy');
  const { code, stderr } = await curl(
    '--verbose',
    ...flags,
    '--data-binary',
    `@${upload}`,
    '--output',
    copy,
    `${(await demo()).url}/echo`,
  );
  expect([code, stderr]).toEqual([0, expect.stringContaining('< HTTP/1.1 100 Continue')]);
  expect(readFileSync(copy).equals(readFileSync(upload))).toBe(true);
});

test('curl reads the refusal of an upload that it had begun', async () => {
  const server = await serve((req) => req.reply(413, 'too much'));
  expect(await curl('--header', 'expect:', '--data-binary', `@${upload}`, urlOf(server))).toMatchObject({
    code: 0,
    stdout: 'too much',
  });
});

test('curl sees trailers, and knows a cut response from a whole one', async () => {
  const server = await serve(async (req, self) => {
    req.streamReply(200);
    await req.streamBody('part');
    if (req.qs === 'cut') self.pid.kill();
    req.streamTrailers({ sum: 1 });
  });
  expect(await curl('--raw', urlOf(server))).toMatchObject({ code: 0, stdout: '4\r\npart\r\n0\r\nsum: 1\r\n\r\n' });
  expect(await curl(`${urlOf(server)}?cut`)).toMatchObject({ code: 18, stdout: 'part' });
});

test('an event stream ends cleanly for curl when the demo is stopped', async () => {
  const server = await demo();
  const reader = start('--no-buffer', `${server.url}/events`);
  await reader.printed(/tick 1/);
  server.child.kill('SIGTERM');
  expect([(await reader.exited).code, (await server.exited).code]).toEqual([0, 0]);
});
