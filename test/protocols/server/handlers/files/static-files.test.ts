import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, readlinkSync, symlinkSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { staticFiles } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../../support/client.js';
import { tempFile } from '../../../../support/files.js';
import { eventually } from '../../../../support/processes.js';

const LARGE = randomBytes(300_000);

/** A root with files, folders and links, beside a secret. */
function site() {
  const base = dirname(tempFile('secret.txt', 'SECRET'));
  const files = {
    'index.html': 'home',
    'a.txt': '0123456789',
    'é 日+%.css': 'style',
    json: 'no extension',
    'empty.js': '',
    'large.bin': LARGE,
    'app.js': 'plain',
    'app.js.gz': 'gzipped',
    'app.js.br': 'brotli',
    'docs/index.html': 'docs',
    'bare/a.txt': '',
    '.env': 'SECRET',
    '.git/config': 'SECRET',
    '.well-known/a': 'known',
    '../root-sibling/a.txt': 'SECRET',
  };
  const root = join(base, 'root');
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  const links = {
    out: '../secret.txt',
    up: '..',
    sibling: '../root-sibling',
    env: '.env',
    loop: 'loop',
    'a.txt.gz': '../secret.txt',
    'bare/index.html': '../../secret.txt',
    'in.txt': 'a.txt',
  };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(root, name));
  return root;
}

onBothVersions(({ start }) => {
  async function serving(options = {}) {
    const root = site();
    return Object.assign(await start({ '/files/*': staticFiles({ root, ...options }) }), { root });
  }

  test.each([
    ['a.txt', 'text/plain; charset=utf-8', '0123456789'],
    ['in.txt', 'text/plain; charset=utf-8', '0123456789'],
    ['%C3%A9%20%E6%97%A5+%25.css', 'text/css; charset=utf-8', 'style'],
    ['json', 'application/octet-stream', 'no extension'],
    ['empty.js', 'text/javascript; charset=utf-8', ''],
    ['', 'text/html; charset=utf-8', 'home'],
    ['docs/', 'text/html; charset=utf-8', 'docs'],
  ])('"%s" is served as %s, and HEAD describes it', async (path, type, body) => {
    const client = await serving();
    const headers = {
      'content-type': type,
      'content-length': String(body.length),
      'x-content-type-options': 'nosniff',
    };
    expect(await client.ask(`GET /files/${path}`)).toMatchObject({ status: 200, headers, body });
    expect(await client.ask(`HEAD /files/${path}`)).toMatchObject({ status: 200, headers, body: '' });
  });

  test.each([
    ['GET /files/docs?a=1', 301, { location: './docs/?a=1' }],
    ['GET /files', 301, { location: './files/' }],
    ['GET /files/bare', 404],
    ['GET /files/a.txt/', 404],
    ['GET /files/a.txt/b', 404],
    ['GET /files/loop', 404],
    [`GET /files/${'x'.repeat(5000)}`, 404],
    ['POST /files/a.txt', 405, { allow: 'GET, HEAD' }],
  ])('%# gives its status', async (line, status, headers = {}) => {
    expect(await (await serving()).ask(line)).toMatchObject({ status, headers });
  });

  test('nothing outside the root, and nothing hidden, is served by any spelling or link', async () => {
    const client = await serving();
    const pieces = [
      '..',
      '.',
      '',
      '%2e%2e',
      '%252e%252e',
      '..%2f',
      '..%5c',
      '..\\',
      '%c0%ae%c0%ae',
      '%00',
      'up',
      'out',
      'sibling',
      'env',
      '.env',
      '%2eenv',
      '.git',
      'config',
      'docs',
      'bare',
      'a.txt',
      'secret.txt',
      'root',
      'root-sibling',
      encodeURIComponent(dirname(client.root)),
    ];
    const direct = [
      'out',
      'up/secret.txt',
      'sibling/a.txt',
      'env',
      '.env',
      '.git/config',
      'bare/',
      'a.txt',
      '.well-known/a',
      `${dirname(client.root)}/secret.txt`,
    ];
    const paths = fc.array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 4 }).map((names) => names.join('/'));
    await fc.assert(
      fc.asyncProperty(paths, async (path) => {
        const { status, body } = await client.ask(`GET /files/${path}`, { 'accept-encoding': 'gzip' });
        expect([status < 500, body]).toEqual([true, expect.not.stringMatching(/SECRET|known/)]);
      }),
      { examples: direct.map((path) => [path]) },
    );
  });

  test('the dot-files that are named are served', async () => {
    const client = await serving({ dotFiles: ['.well-known'] });
    expect([(await client.ask('GET /files/.well-known/a')).body, (await client.ask('GET /files/.env')).status]).toEqual(
      ['known', 404],
    );
  });

  test.runIf(process.platform === 'linux')('a named pipe is not waited for, and no file is left open', async () => {
    const client = await serving();
    execFileSync('mkfifo', [join(client.root, 'pipe')]);
    truncateSync(join(client.root, 'large.bin'), 1 << 30);
    expect((await client.ask('GET /files/pipe')).status).toBe(404);
    await client.ask('GET /files/app.js', { 'accept-encoding': 'br' });
    const download = client.open('GET /files/large.bin');
    download.out.end();
    await download.read();
    const target = (fd) => readlinkSync(`/proc/self/fd/${fd}`);
    const open = () =>
      readdirSync('/proc/self/fd').filter((fd) => {
        try {
          return target(fd).startsWith(client.root);
        } catch {
          return false;
        }
      });
    await eventually(open).toHaveLength(1);
    download.leave();
    await eventually(open).toEqual([]);
  });

  test("a client's copy is current until the file changes", async () => {
    const client = await serving();
    const { etag, 'last-modified': modified } = (await client.ask('GET /files/a.txt')).headers;
    const statuses = async () => [
      (await client.ask('GET /files/a.txt', { 'if-none-match': etag })).status,
      (await client.ask('GET /files/a.txt', { 'if-modified-since': modified })).status,
      (await client.ask('GET /files/a.txt', { 'if-match': etag })).status,
    ];
    expect(await statuses()).toEqual([304, 304, 200]);
    utimesSync(join(client.root, 'a.txt'), new Date(), new Date(Date.now() + 5000));
    expect(await statuses()).toEqual([200, 200, 412]);
  });

  test.each([
    ['2-4', 206, 'bytes 2-4/10', '234'],
    ['7-', 206, 'bytes 7-9/10', '789'],
    ['-99', 206, 'bytes 0-9/10', '0123456789'],
    ['8-99999999999999999999', 206, 'bytes 8-9/10', '89'],
    ['3-5, 0-3,0-3, 20-', 206, 'bytes 0-5/10', '012345'],
    ['10-', 416, 'bytes */10', 'The range lies outside the content\n'],
    ['-0', 416, 'bytes */10', 'The range lies outside the content\n'],
    ['5-2', 200, undefined, '0123456789'],
  ])('bytes=%s gives a %i', async (range, ...expected) => {
    const { status, headers, body } = await (await serving()).ask('GET /files/a.txt', { range: `bytes=${range}` });
    expect([status, headers['content-range'], body]).toEqual(expected);
  });

  test('a large file arrives whole, several ranges as parts, and too many as the whole', async () => {
    const client = await serving();
    const get = (range?) => client.ask('GET /files/large.bin', range && { range: `bytes=${range}` });
    expect((await get()).bytes.equals(LARGE)).toBe(true);
    expect((await get(Array.from({ length: 101 }, (_, n) => `${n * 2}-${n * 2}`))).status).toBe(200);
    const { headers, bytes } = await get('0-1,100000-');
    const boundary = headers['content-type'].replace('multipart/byteranges; boundary=', '');
    const part = (from, to) =>
      `--${boundary}\r\ncontent-type: application/octet-stream\r\ncontent-range: bytes ${from}-${to}/300000\r\n\r\n${LARGE.toString('latin1', from, to + 1)}\r\n`;
    expect(bytes.toString('latin1') === `${part(0, 1)}${part(100_000, 299_999)}--${boundary}--\r\n`).toBe(true);
  });

  test('a precompressed sibling is sent to a client that takes it, under a tag of its own', async () => {
    const client = await serving();
    const responses = [];
    for (const coding of ['gzip, br', 'gzip', 'br;q=0'])
      responses.push(await client.ask('GET /files/app.js', { 'accept-encoding': coding }));
    expect(responses.map(({ body, headers }) => `${body} ${headers['content-encoding']}`)).toEqual([
      'brotli br',
      'gzipped gzip',
      'plain undefined',
    ]);
    expect(new Set(responses.map(({ headers }) => headers.etag)).size).toBe(3);
    expect(responses[0].headers).toMatchObject({
      vary: 'accept-encoding',
      'content-type': 'text/javascript; charset=utf-8',
    });
    expect(
      (await (await serving({ precompressed: false })).ask('GET /files/app.js', { 'accept-encoding': 'br' })).body,
    ).toBe('plain');
  });

  test.each([
    [
      { mediaType: 'text/x-a', charset: 'koi8-r', cacheControl: 'max-age=9' },
      { 'content-type': 'text/x-a; charset=koi8-r', 'cache-control': 'max-age=9' },
    ],
    [
      { mediaType: () => undefined, charset: false },
      { 'content-type': 'text/plain', 'cache-control': 'no-cache' },
    ],
    [{ etag: (path, { size }) => `W/"${path}-${size}"` }, { etag: 'W/"a.txt-10"' }],
  ])('the options %o shape the headers', async (options, headers) => {
    expect((await (await serving(options)).ask('GET /files/a.txt')).headers).toMatchObject(headers);
  });

  test('one file can stand for every path, and need have no tag', async () => {
    const { body, headers } = await (await start(staticFiles({ file: join(site(), 'index.html'), etag: false }))).ask(
      'GET /any/where',
    );
    expect([body, headers.etag]).toEqual(['home', undefined]);
  });
});

test('a root that is no folder is refused by name', () => {
  const root = tempFile('missing');
  expect(() => staticFiles({ root })).toThrow(`${root} is not a folder`);
  expect(() => staticFiles({})).toThrow('give either root or file');
});
