// Input that is untidy but has one meaning is read, and a fault in one piece fails only what depends on that piece.

import { dirname } from 'node:path';
import { rest, staticFiles, websocket } from 'remuda/server';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { onBothVersions } from '../../../support/client.js';
import { tempFile } from '../../../support/files.js';
import { ask, head, rawClient } from '../../../support/raw-client.js';
import { serve } from '../../../support/servers.js';

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };
const MULTIPART = { 'content-type': 'multipart/form-data; boundary=B' };
const latin1 = (text) => Buffer.from(text, 'latin1');
const part = (disposition, content, ...lines) =>
  ['--B', `content-disposition: ${disposition}`, ...lines, '', content, ''].join('\r\n');
const multipart = (...parts) => latin1(`${parts.join('')}--B--\r\n`);

onBothVersions(({ start }) => {
  /** What `read` returns for one request, or the status of its refusal. */
  async function outcome(read, ...request) {
    const client = await start(async (req) => req.replyJson(200, (await read(req)) ?? null));
    const { status, body } = await client.ask(...request);
    return status === 200 ? JSON.parse(body) : status;
  }

  test.each([
    ['application/json, application/json', 'é'],
    ['application/json, application/json; charset=utf-8', 'é'],
    ['application/json; charset=utf-8; charset=UTF8', 'é'],
    ['application/json;; charset', 'é'],
    ['application/json; charset=', 'é'],
    ['application/json; charset="utf-8', 'é'],
    ["application/json; charset='utf-8'", 'é'],
    ['application/json charset=utf-8', 'é'],
    ['application/json, charset=utf-8', 'é'],
    ['application/json; charset=binary', 'é'],
    ['application/json; v=1; v=2; =; "; odd name=[a b]', 'é'],
    ['application/json, text/plain', 400],
    ['application/json; charset=utf-8; charset=utf-16', 400],
  ])('JSON with the content-type %j gives %j', async (type, expected) => {
    expect(await outcome((req) => req.json(), 'POST /', { 'content-type': type }, '"é"')).toBe(expected);
  });

  const page = { page: z.string() };

  test.each([
    ['a plain schema', z.object(page), { page: '2' }],
    ['a loose schema', z.looseObject(page), { page: '2' }],
    ['a union', z.union([z.object(page), z.object({ id: z.string() })]), { page: '2' }],
    ['a schema that names it', z.object({ ...page, utm: z.string().optional() }), 400],
    ['a strict schema', z.strictObject(page), 400],
    ['a record', z.record(z.string(), z.string()), 400],
  ])('a field that is not UTF-8, in a query or a form, with %s', async (_, schema, expected) => {
    const pairs = 'utm=caf%E9&page=2&%FF=1';
    const parts = multipart(part('form-data; name=utm', 'caf\xe9'), part('form-data; name=page', '2'));
    expect([
      await outcome((req) => req.matchQs(schema), `GET /?${pairs}`),
      await outcome((req) => req.form(schema), 'POST /', FORM, pairs),
      await outcome((req) => req.form(schema), 'POST /', MULTIPART, parts),
    ]).toEqual([expected, expected, expected]);
  });

  test('a fault in the framing fails a form even in a part that the schema ignores', async () => {
    const body = latin1(part('form-data; name=page', '2') + part('form-data; name=other', 'cut'));
    expect(await outcome((req) => req.form(z.object(page)), 'POST /', MULTIPART, body)).toBe(400);
  });

  test.each([
    [FORM, 'a=Ren%E9+%80', 'René €'],
    [{ 'content-type': `${FORM['content-type']}; charset=utf-8` }, 'a=Ren%C3%A9', 'René'],
    [FORM, '_charset_=utf-8&a=Ren%C3%A9', 'René'],
    [MULTIPART, multipart(part('form-data; name=a', 'Ren\xe9')), 'René'],
  ])('the option charset holds for a form that declares none: %#', async (headers, body, expected) => {
    const read = async (req) => (await req.form({ charset: 'windows-1252' })).get('a');
    expect(await outcome(read, 'POST /', headers, body)).toBe(expected);
  });

  test('text and parts take a charset too, and an unknown one is the caller’s error', async () => {
    const charset = 'windows-1252';
    const first = async (req) => {
      for await (const each of req.parts({ charset })) return [each.name, await each.text()];
    };
    expect([
      await outcome((req) => req.text({ charset }), 'POST /', {}, latin1('\x80')),
      await outcome(first, 'POST /', MULTIPART, multipart(part('form-data; name=\xe9', '\x80'))),
      await outcome((req) => req.text({ charset: 'klingon' }).catch(({ code }) => code), 'POST /', {}, 'a'),
    ]).toEqual(['€', ['é', '€'], 'INVALID_OPTIONS']);
  });

  const files = async (req) =>
    Promise.all(
      [...(await req.form())].map(async ([name, file]) => [name, file.name ?? null, (await file.text?.()) ?? file]),
    );

  test.each([
    ['form-data; name=a; filename="caf\xe9.txt"', [], ['a', 'café.txt', 'x']],
    ['form-data; name=a; name="a"; size; filename=f; size=1; size=2', [], ['a', 'f', 'x']],
    ['name="a"; filename="f', [], ['a', 'f', 'x']],
    ['form-data; name="a" filename="f"', [], ['a', 'f', 'x']],
    ['form-data; name="a", filename="f"', [], ['a', 'f', 'x']],
    ['form-data; name="a"; filename="my "best" one.txt"', [], ['a', 'my "best" one.txt', 'x']],
    ["form-data; name=a; filename=f; filename*=UTF-8''%FF", [], ['a', 'f', 'x']],
    ["form-data; name=a; filename*=klingon''f", [], ['a', 'f', 'x']],
    ['form-data; name=a; filename*=caf%C3%A9', [], ['a', 'café', 'x']],
    ['form-data; name=a', ['content-disposition: form-data; name=a'], ['a', null, 'x']],
    ['form-data; name=a', ['content-type: text', 'odd name: 1'], ['a', null, 'x']],
    ['form-data; name=a', ['content-transfer-encoding: UTF-8'], ['a', null, 'x']],
  ])('an upload with %j and %j is read', async (disposition, lines, expected) => {
    const body = multipart(part('form-data', 'no name'), part(disposition, 'x', ...lines));
    expect(await outcome(files, 'POST /', MULTIPART, body)).toEqual([expected]);
  });

  test.each([
    ['base64', 'aMOp\r\nbGxv', [['a', 'f', 'héllo']]],
    ['Quoted-Printable', 'h=C3=A9l=\r\nlo =', [['a', 'f', 'héllo ']]],
    ['base64', 'not base64!', 400],
    ['x-uuencode', 'begin', 415],
  ])('a part in %s, %j, is decoded or refused', async (encoding, content, expected) => {
    const body = multipart(part('form-data; name=a; filename=f', content, `content-transfer-encoding: ${encoding}`));
    expect(await outcome(files, 'POST /', MULTIPART, body)).toEqual(expected);
  });

  test('a part keeps its content-transfer-encoding only if that was not undone', async () => {
    const parts = ['base64', 'x-uuencode'].map((each) =>
      part('form-data; name=a', 'eA==', `content-transfer-encoding: ${each}`),
    );
    const read = async (req) => {
      const seen = [];
      for await (const each of req.parts())
        seen.push(`${each.headers['content-transfer-encoding']} ${await each.bytes()}`);
      return seen;
    };
    expect(await outcome(read, 'POST /', MULTIPART, multipart(...parts))).toEqual(['undefined x', 'x-uuencode eA==']);
  });

  test('a fragment is dropped', async () => {
    expect(await outcome((req) => [req.path, req.qs], 'GET /a?b=1#c?d')).toEqual(['/a', 'b=1']);
  });

  test('a doubled slash finds its file, but stands for no parameter', async () => {
    const root = dirname(tempFile('a.txt', 'found'));
    const client = await start({ 'GET /assets/*': staticFiles({ root }), 'GET /users/:id': (req) => req.reply(200) });
    const answers = [];
    for (const path of ['/assets//a.txt', '//assets///a.txt', '/assets//../a.txt', '/users//posts']) {
      answers.push((await client.ask(`GET ${path}`)).status);
    }
    expect(answers).toEqual([200, 200, 200, 404]);
  });

  test.each([
    [
      'accept',
      'text/html;level=1, text/html;q=0.1, */*;q=0.5',
      ['text/html', 'text/html;level=1'],
      'text/html;level=1',
    ],
    ['accept', 'text/*, text/html;q=0', ['text/html', 'text/plain'], 'text/plain'],
    ['accept', 'text/html;level=1', ['text/html'], null],
    ['accept', 'text/plain;charset="UTF8"', ['text/plain'], 'text/plain'],
    ['accept', 'nonsense, text/html;q=x, text/plain;', ['text/html', 'text/plain'], 'text/plain'],
    ['accept', 'nonsense', ['text/html'], 'text/html'],
    ['accept-charset', 'UTF8;q=0.5, latin1', ['utf-8', 'iso-8859-1'], 'iso-8859-1'],
    ['accept-charset', '*, utf-8;q=0', ['utf-8', 'us-ascii'], 'us-ascii'],
    ['accept-language', 'zh-Hant', ['zh-Hans-CN', 'zh-Hant-TW'], 'zh-Hant-TW'],
    ['accept-language', 'zh-Hant-TW', ['zh', 'zh-Hant'], 'zh-Hant'],
    ['accept-language', 'en_US, fr', ['fr', 'en'], 'en'],
    ['accept-language', 'en', ['en-GB', 'en'], 'en'],
    ['accept-language', 'en, en-GB;q=0', ['en-GB', 'en-US'], 'en-US'],
    ['accept-language', '*, en-GB;q=0', ['en-GB', 'en'], 'en'],
    ['accept-language', '*, de', ['fr', 'de'], 'de'],
    ['accept-language', 'de-CH, e', ['de-DE', 'en'], null],
  ])('%s: %s chooses among %j', async (header, value, offers, expected) => {
    expect(await outcome((req) => req.negotiate(header, offers), 'GET /', { [header]: value })).toBe(expected);
  });

  test.each([
    [{ accept: 'text/plain; charset=utf-8' }, 'text/plain; charset=utf-8'],
    [{ accept: 'text/*; charset=ISO-8859-1' }, 'text/plain; charset=iso-8859-1'],
    [{ accept: 'text/plain; charset=koi8-r, application/json; q=0.1' }, 'application/json'],
    [{ accept: 'text/plain, text/plain; charset=iso-8859-1; q=0' }, 'text/plain; charset=utf-8'],
    [{ accept: 'text/plain; charset=utf-8', 'accept-charset': 'iso-8859-1' }, 406],
  ])('RFC 9110 §12.5.1: a resource chooses its type and charset together for %j', async (headers, expected) => {
    const contentTypesProvided = { 'text/plain': () => 'é', 'application/json': () => '1' };
    const client = await start(rest({ contentTypesProvided, charsetsProvided: ['iso-8859-1', 'utf-8'] }));
    const { status, headers: sent } = await client.ask('GET /', headers);
    expect(status === 200 ? sent['content-type'] : status).toBe(expected);
  });
});

const KEY = 'sec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==';
const UPGRADE = ['connection: upgrade', 'upgrade: websocket', 'sec-websocket-version: 13', KEY];

test.each([
  ['origin: ws://a', 101],
  ['origin: a', 101],
  ['origin: HTTPS://a:443/', 101],
  ['origin: http://a\r\norigin: http://a', 101],
  ['origin: capacitor://localhost/', 101],
  [`${KEY}\r\nsec-websocket-version: 13`, 101],
  ['sec-websocket-extensions: x; =, ;', 101],
  ['sec-websocket-protocol: bearer a/b==, chat', 101],
  ['origin: ws://b', 403],
  ['origin: null', 403],
  ['origin: http://a\r\norigin: http://b', 403],
  ['origin: http://b/a', 403],
])('a WebSocket handshake with %j gets %i', async (line, status) => {
  const client = await rawClient(await serve(websocket({ compress: true, origins: ['capacitor://localhost'] })));
  client.send(head('GET /', ...UPGRADE, line));
  expect((await client.head()).status).toBe(status);
});

test.each([
  ['authorization', ['Bearer a', 'Bearer a'], { scheme: 'bearer', token: 'a' }],
  ['authorization', ['Bearer a', 'Bearer b'], 400],
  [
    'if-none-match',
    ['v1, w/"v2"'],
    [
      { tag: 'v1', weak: false },
      { tag: 'v2', weak: true },
    ],
  ],
  ['if-modified-since', ['Sun, 06 Nov 1994 08:49:37 GMT', 'Sun, 06 Nov 1994 08:49:37 GMT'], '1994-11-06T08:49:37.000Z'],
  ['if-modified-since', ['Sun, 6 Nov 1994 08:49:37 +0000; length=12'], '1994-11-06T08:49:37.000Z'],
  ['if-modified-since', ['Sun, 06 Nov 1994 08:49:37 +0100'], 400],
  ['expect', ['100-continue', '100-continue'], 'continue'],
  ['origin', ['app.example/'], ['app.example']],
])('parseHeader reads %s: %j', async (name, values, expected) => {
  const server = await serve((req) => req.replyJson(200, req.parseHeader(name)));
  const { status, body } = await ask(server, 'GET /', ...values.map((value) => `${name}: ${value}`));
  expect(status === 200 ? JSON.parse(body) : status).toEqual(expected);
});
