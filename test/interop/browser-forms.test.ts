import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { compress } from 'remuda/server';
import { expect, test } from 'vitest';
import { browserPage } from '../support/browser.js';
import { localhost } from '../support/certificates.js';
import { tempFile } from '../support/files.js';
import { gate } from '../support/processes.js';
import { launch, listening, node } from '../support/program.js';
import { serve } from '../support/servers.js';

async function uploadExample() {
  const folder = dirname(tempFile('unused'));
  return { folder, ...(await listening(node(['dist/examples/upload.js'], { env: { UPLOAD_DIR: folder } }))) };
}

test('Chromium uploads files to the example', async () => {
  const [{ url, folder }, page, buffer] = [await uploadExample(), await browserPage(), randomBytes(5 << 20)];
  await page.goto(url);
  await page.fill('[name=note]', 'café & "more"');
  await page.setInputFiles('[name=files]', [
    { name: '日本 "x"; é.png', mimeType: 'image/png', buffer },
    { name: 'empty.txt', mimeType: 'text/plain', buffer: Buffer.alloc(0) },
  ]);
  const [response] = await Promise.all([page.waitForResponse(url), page.click('button')]);
  const { note, files } = await response.json();
  expect([note, files]).toMatchObject([
    'café & "more"',
    [
      { name: '日本 "x"; é.png', type: 'image/png' },
      { name: 'empty.txt', size: 0 },
    ],
  ]);
  expect(readFileSync(join(folder, files[0].savedAs)).equals(buffer)).toBe(true);
});

test('curl uploads a file to the example', async () => {
  const flags = ['--disable', '--noproxy', '*', '--silent', '--form', `files=@${tempFile('é.txt', 'text')}`];
  const { stdout } = await launch('curl', [...flags, (await uploadExample()).url]).exited;
  expect(JSON.parse(stdout).files).toMatchObject([{ name: 'é.txt', size: 4 }]);
});

test.each([
  ['HTTP/1.1', 'application/x-www-form-urlencoded', 'utf-8'],
  ['HTTP/2', 'application/x-www-form-urlencoded', 'windows-1252'],
  ['HTTP/1.1', 'multipart/form-data', 'windows-1252'],
  ['HTTP/2', 'multipart/form-data', 'utf-8'],
])('Chromium reads a compressed page over %s, and posts its form as %s in %s', async (version, type, charset) => {
  const posted = gate();
  const html = `<form method=post enctype=${type} accept-charset=${charset}><input type=hidden name=_charset_>
    <textarea name=text></textarea><input name=empty><select name=pets multiple><option selected>cat<option selected>dog</select>
    ${type.startsWith('multipart') ? '<input type=file name=none>' : ''}<button></button></form>`;
  const { port } = await serve(
    {
      'GET /': (req) => req.setRespCookie('id', 'é; x') ?? req.reply(200, { 'content-type': 'text/html' }, html),
      'POST /': async (req) => posted.open([req.version, req.cookies.id, [...(await req.form())].slice(1)]),
    },
    {
      tls: localhost,
      protocols: [version === 'HTTP/2' ? 'http2' : 'http1'],
      streamHandlers: [compress({ threshold: 0 })],
    },
  );
  const page = await browserPage();
  expect((await page.goto(`https://127.0.0.1:${port}/`)).headers()['content-encoding']).toBe('br');
  await page.evaluate('document.cookie = \'other={"a": b}\'; document.cookie = "nameless"');
  await page.fill('textarea', 'é € +&=\nline');
  await page.click('button');
  expect(await posted).toEqual([
    version,
    'é; x',
    [
      ['text', 'é € +&=\r\nline'],
      ['empty', ''],
      ['pets', 'cat'],
      ['pets', 'dog'],
    ],
  ]);
});
