import { dirname } from 'node:path';
import { HttpError } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../../support/client.js';
import { tempFile } from '../../../../support/files.js';
import { takeLogs } from '../../../../support/logs.js';
import { eventually, gate, settled } from '../../../../support/processes.js';
import { hello } from '../../../../support/servers.js';

onBothVersions(({ start }) => {
  const answer = async (handler, line = 'GET /', headers = {}) => (await start(handler)).ask(line, headers);

  test.each([
    [(req) => req.reply(200, { 'x-a': 1 }, '<script>'), 'text/plain; charset=utf-8'],
    [(req) => req.reply(200, new Uint8Array([60])), 'application/octet-stream'],
    [(req) => req.reply(200, { 'Content-Type': 'text/html' }, '<p>'), 'text/html'],
    [(req) => req.replyJson(200, '<p>'), 'application/json'],
    [(req) => req.replyJson(200, {}, { 'Content-Type': 'application/problem+json' }), 'application/problem+json'],
  ])("a body's type is never left to be sniffed: %#", async (handler, type) => {
    expect((await answer(handler)).headers['content-type']).toBe(type);
  });

  test.each([
    ['CR LF in a header', (req) => req.reply(200, { 'x-a': 'a\r\nset-cookie: b' }), 'INVALID_HEADER'],
    ['CR LF in a preset', (req) => req.setRespHeader('x', 'a\r\nb'), 'INVALID_HEADER'],
    ['NUL in a streamed header', (req) => req.streamReply(200, { x: '\0' }), 'INVALID_HEADER'],
    ['LF in an informational header', (req) => req.inform(103, { 'x\n': 'y' }), 'INVALID_HEADER'],
    ['headers that are a Map', (req) => req.reply(200, new Map()), 'INVALID_HEADER'],
    [
      'an ArrayBuffer, which is neither headers nor body',
      (req) => req.reply(200, new ArrayBuffer(1)),
      'INVALID_HEADER',
    ],
    ['a length that is no number', (req) => req.reply(200, { 'content-length': 'many' }), 'INVALID_HEADER'],
    ['a status out of range', (req) => req.reply(99), 'INVALID_STATUS'],
    ['a body that is an object', (req) => req.reply(200, {}, { a: 1 }), 'INVALID_BODY'],
    ['headers after the body', (req) => req.reply(200, 'a', {}), 'INVALID_BODY'],
    ['JSON of nothing', (req) => req.replyJson(200), 'INVALID_BODY'],
    ['a piece with no head', (req) => req.streamBody('a'), 'NOT_STREAMING'],
    ['a redirect with its status first', (req) => req.redirect(301, '/'), 'INVALID_OPTIONS'],
    ['a cookie whose name has a space', (req) => req.setRespCookie('a b', ''), 'INVALID_COOKIE'],
    ['a cookie whose path has a semicolon', (req) => req.setRespCookie('a', '', { path: '/;x' }), 'INVALID_COOKIE'],
    ['a cookie that browsers would drop', (req) => req.setRespCookie('a', 'x'.repeat(4096)), 'INVALID_COOKIE'],
    ['a __Host- cookie with a domain', (req) => req.setRespCookie('__Host-a', '', { domain: 'a' }), 'INVALID_COOKIE'],
  ])('%s throws in the handler, and the client gets a 500', async (_, handler, code) => {
    expect([(await answer(handler)).status, takeLogs()]).toMatchObject([500, [{ err: { code } }]]);
  });

  test.each([
    hello,
    (req) => req.replyJson(200, 1),
    (req) => req.redirect('/'),
    (req) => req.replyFile('x'),
    (req) => req.streamReply(200),
    (req) => req.setRespCookie('a', 'b'),
  ])('a second reply, or a late preset, throws and the first stands: %#', async (second) => {
    expect((await answer((req) => hello(req) ?? second(req))).body).toBe('hello');
    await eventually(takeLogs).toMatchObject([{ err: { code: 'ALREADY_REPLIED' } }]);
  });

  const preset = (req) => {
    req.setRespHeaders({ 'X-A': 'preset', 'x-b': 'preset', 'x-c': 'gone', vary: 'origin', etag: '"1"' });
    req.deleteRespHeader('X-C');
    req.setRespCookie('a', 'old');
    req.setRespCookie('a', req.respHeader('x-A'));
  };

  test('what a reply gives is laid over the presets, but cookies and vary add up', async () => {
    const own = { 'x-b': 'own', 'set-cookie': 'b=2', vary: 'accept' };
    const { headers, body } = await answer((req) => preset(req) ?? req.setRespBody('preset') ?? req.reply(201, own));
    expect([body, headers['x-c']]).toEqual(['preset', undefined]);
    expect(headers).toMatchObject({
      'x-a': 'preset',
      'x-b': 'own',
      'set-cookie': ['a=preset; Path=/', 'b=2'],
      vary: 'origin, accept',
    });
  });

  test.each([
    ['a stream', (req) => req.streamReply(200), 200, '"1"'],
    ['silence', () => {}, 204, '"1"'],
    ['silence with a body', (req) => req.setRespBody('x'), 200, '"1"'],
    ['an HttpError, less those of the content', () => Promise.reject(new HttpError(403)), 403, undefined],
  ])('presets go out with %s', async (_, then, expected, etag) => {
    const { status, headers } = await answer((req) => preset(req) ?? then(req));
    expect([status, headers['x-a'], headers['set-cookie'], headers.etag]).toEqual([
      expected,
      'preset',
      ['a=preset; Path=/'],
      etag,
    ]);
  });

  test('a cookie can have every attribute, and can be deleted', async () => {
    const { headers } = await answer((req) => {
      const lifetime = { maxAge: 60, expires: new Date(0) };
      const more = { httpOnly: true, sameSite: 'none', partitioned: true, priority: 'high' };
      req.setRespCookie('a', 'x; Domain=evil', { ...lifetime, domain: 'a.org', path: '/p', ...more });
      req.deleteRespCookie('__Host-b');
    });
    expect(headers['set-cookie']).toEqual([
      'a=x%3B%20Domain=evil; Max-Age=60; Expires=Thu, 01 Jan 1970 00:00:00 GMT; Domain=a.org; Path=/p; Secure; HttpOnly; SameSite=None; Partitioned; Priority=High',
      '__Host-b=; Max-Age=0; Path=/; Secure',
    ]);
  });

  test('a redirect encodes what a URI cannot hold, and nothing twice', async () => {
    const response = await answer((req) => req.redirect('/é\r\n\\?a=%20&b=100%#c', 303));
    expect([response.status, response.headers.location]).toEqual([303, '/%C3%A9%0D%0A%5C?a=%20&b=100%25#c']);
  });

  test('informational responses come first and trailers last, and a push that nobody takes does no harm', async () => {
    const response = await answer(async (req) => {
      req.inform(103, { link: '</a>' });
      if (req.path === '/') req.push('/a');
      req.streamReply(200);
      await req.streamBody('body');
      req.streamTrailers({ sum: 4 });
    });
    expect(response).toMatchObject({ informed: [{ status: 103, link: '</a>' }], body: 'body', trailers: { sum: '4' } });
  });

  test('a streamed response goes no faster than the client reads, and arrives whole', async () => {
    let sent = 0;
    const client = await start(async (req) => {
      req.streamReply(200);
      for (; sent < 512; sent++) await req.streamBody('x'.repeat(1 << 16));
    });
    const exchange = client.open('GET /');
    exchange.out.end();
    await exchange.head;
    for (let turn = 0; turn < 100; turn++) await settled();
    expect(sent).toBeLessThan(512);
    expect((await exchange.response()).bytes).toHaveLength(512 << 16);
  });

  test('writes that nobody awaits meet maxSendQueue', async () => {
    const flood = (req) => {
      req.streamReply(200);
      for (let n = 0; n < 100; n++) req.streamBody('x'.repeat(1000));
    };
    expect((await (await start(flood, { maxSendQueue: 50_000 })).ask('GET /')).isCut).toBe(true);
    expect(takeLogs()).toMatchObject([{ err: { code: 'SEND_OVERFLOW' } }]);
  });

  test.each([
    [{}, {}, { status: 200, body: '0123456789', headers: { 'content-type': 'text/csv; charset=utf-8' } }],
    [{ offset: 2, length: 5 }, { range: 'bytes=-2' }, { status: 206, body: '56' }],
    [{ status: 404 }, { 'if-none-match': '*' }, { status: 404, body: '0123456789' }],
    [{}, { 'if-none-match': '*' }, { status: 304, body: '' }],
    [{ download: true }, {}, { headers: { 'content-disposition': 'attachment; filename="a.csv"' } }],
    [
      { download: 'é"\n.csv' },
      {},
      { headers: { 'content-disposition': `attachment; filename="___.csv"; filename*=UTF-8''%C3%A9%22%0A.csv` } },
    ],
  ])('replyFile with %o and %o', async (options, headers, expected) => {
    const path = tempFile('a.csv', '0123456789');
    expect(await answer((req) => req.replyFile(path, options), 'GET /', headers)).toMatchObject(expected);
  });

  test('a replyFile that nobody awaits is still sent, or refused', async () => {
    const path = tempFile('a.txt', 'text');
    expect((await answer((req) => void req.replyFile(path, { download: 'Report' }))).headers['content-type']).toMatch(
      'text/',
    );
    expect((await answer((req) => void req.replyFile(`${path}x`))).status).toBe(404);
  });

  test('a process that ends at any step of replyFile leaves no report', async () => {
    const path = tempFile('a', Buffer.alloc(300_000));
    for (let turns = 0; turns < 30; turns++) {
      const outcome = gate();
      const client = await start(async (req, self) => {
        outcome.open(req.replyFile(path).catch((error) => error.code));
        for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate);
        self.exit({ kind: 'shutdown' });
      });
      await client.ask('GET /');
      expect([undefined, 'EXITED']).toContain(await Promise.race([outcome, settled()]));
    }
  });

  test('replyFile of a missing file or a folder is a 404', async () => {
    const path = tempFile('missing');
    for (const each of [path, dirname(path)]) expect((await answer((req) => req.replyFile(each))).status).toBe(404);
  });
});
