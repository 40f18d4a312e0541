import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { onBothVersions } from '../../../../support/client.js';
import { gate, settled } from '../../../../support/processes.js';

const FORM = 'application/x-www-form-urlencoded';
const latin1 = (text) => Buffer.from(text, 'latin1');

onBothVersions(({ start }) => {
  /** What `read` gives for a body, or the error that the client gets. */
  async function posted(read, type, content, more = {}, options = {}) {
    const client = await start(async (req) => req.replyJson(200, await read(req)), options);
    const { status, body } = await client.ask('POST /', { ...(type && { 'content-type': type }), ...more }, content);
    return status === 200 ? JSON.parse(body) : `${status} ${body.trim()}`;
  }

  test('an upload goes no faster than the handler reads, and arrives whole with its trailers', async () => {
    const begin = gate();
    const client = await start(async (req) => {
      await begin;
      const hash = createHash('sha1');
      for await (const data of req.body) hash.update(data);
      req.reply(200, `${hash.digest('hex')} ${req.trailers.sum}`);
    });
    const body = randomBytes(32 << 20);
    const exchange = client.open('POST /');
    let isSent = false;
    exchange.out.write(body, () => {
      isSent = true;
    });
    exchange.end({ sum: '1' });
    for (let turn = 0; turn < 100; turn++) await settled();
    expect(isSent).toBe(false);
    begin.open();
    expect((await exchange.response()).body).toBe(`${createHash('sha1').update(body).digest('hex')} 1`);
  });

  test('a read by length gives exactly that much, even beyond the window', async () => {
    const read = async (req) => {
      const lengths = [];
      for (const length of [1, 700_000, 3, 700_000, 5]) {
        const { data, more } = await req.readBody({ length });
        lengths.push(more ? data.length : -data.length);
      }
      return lengths;
    };
    expect(await posted(read, '', Buffer.alloc(1_000_000))).toEqual([1, 700_000, 3, -299_996, 0]);
  });

  test('a read by period gives what there is, even nothing', async () => {
    const client = await start(async (req) => {
      const { data } = await req.readBody({ length: 1 });
      const pieces = [await req.readBody({ length: 9, period: 5 }), await req.readBody({ period: 0 })];
      req.replyJson(200, [String(data), ...pieces.map(({ data, more }) => `${data} ${more}`)]);
    });
    const exchange = client.open('POST /');
    exchange.out.write('abc');
    expect(JSON.parse((await exchange.response()).body)).toEqual(['a', 'bc true', ' true']);
  });

  test('100 Continue is sent when the body is first read, and only then', async () => {
    const client = await start(async (req) => req.reply(200, req.qs ? await req.text() : 'unread'));
    const reading = client.open('POST /?read', { expect: '100-continue' });
    await once(reading.out, 'continue');
    reading.out.end('sent');
    expect((await reading.response()).body).toBe('sent');
    expect(await client.open('POST /', { expect: '100-continue' }).response()).toMatchObject({ informed: [] });
  });

  test.each([
    ['text/plain', latin1('\xef\xbb\xbfcaf\xc3\xa9'), 'café'],
    ['text/plain; charset=ISO-8859-1', latin1('caf\xe9 \x80'), 'café €'],
    ['text/plain; charset="shift_jis"', latin1('\x93\xfa'), '日'],
    ['text/plain; charset=utf-8', Buffer.from('\ufeffcafé', 'utf16le'), 'café'],
    ['', Buffer.from('\ufeffcafé', 'utf16le').swap16(), 'café'],
    ['', '', ''],
    ['text/plain', latin1('caf\xe9'), '400 The body is not UTF-8 text'],
    ['text/plain; charset=ebcdic', 'a', '415 The body has the charset "ebcdic", which is not supported'],
    ['text', 'a', '400 The body has a malformed content-type'],
    ['', 'x'.repeat(13), '413 The body is too large to be read whole'],
  ])('text as "%s": %#', async (type, body, expected) => {
    expect(await posted(async (req) => (await req.text({ limit: 12 })) && req.text(), type, body)).toBe(expected);
  });

  const order = z.object({ id: z.number(), lines: z.array(z.object({ sku: z.string() })).default([]) });

  test.each([
    ['application/json', '{"id":1}', { id: 1, lines: [] }],
    ['Application/Merge-Patch+JSON; charset=UTF-8', '\ufeff{"id":1}\r\n', { id: 1, lines: [] }],
    ['application/json', '{"id":1,"lines":[{"sku":2}]}', /^400 The body is not valid: "lines.0.sku": /],
    ['application/json', JSON.stringify({ id: 1, lines: Array(500).fill(0) }), /; and 490 more$/],
    ['application/json', JSON.stringify({ id: 1, lines: Array(300_000).fill(0) }), /^400 [^;]*"lines.0"[^;]*$/],
    ['application/json', '{"id":1,}', /^400 The body is not JSON: .*position 8/],
    ['application/json', '', /^400 The body is not JSON: it is empty$/],
    [FORM, '{"id":1}', /^415 The content-type must be application\/json, but is "application\/x-www/],
    ['', '{"id":1}', /^415 .* but is missing$/],
  ])('JSON as "%s": %#', async (type, body, expected) => {
    const wanted = expected instanceof RegExp ? expect.stringMatching(expected) : expected;
    expect(await posted((req) => req.json(order), type, body)).toEqual(wanted);
  });

  test('JSON that is nested too deeply is a 400, but brackets in a string are no nesting', async () => {
    const text = `\\"${'['.repeat(3000)}`;
    expect(await posted((req) => req.json(), 'application/json', JSON.stringify(text))).toBe(text);
    const deep = `${'['.repeat(100_000)}${']'.repeat(100_000)}`;
    expect(await posted((req) => req.json(), 'application/json', deep)).toBe('400 The body is nested too deeply');
  });

  test('a body that is still compressed is a 415', async () => {
    const result = await posted((req) => req.json(), 'application/json', gzipSync('1'), { 'content-encoding': 'gzip' });
    expect(result).toMatch(/^415 The body has the content-encoding "gzip"/);
  });

  test.each([
    [
      FORM,
      'a=1&a=%C3%A9+%2B&b=&c&&d=é=',
      [
        ['a', '1'],
        ['a', 'é +'],
        ['b', ''],
        ['c', ''],
        ['d', 'é='],
      ],
    ],
    [`${FORM}; charset=windows-1252`, 'a=%E9%80', [['a', 'é€']]],
    [
      FORM,
      '_charset_=windows-1252&a=%E9',
      [
        ['_charset_', 'windows-1252'],
        ['a', 'é'],
      ],
    ],
    [FORM, '\ufeffa=1\r\n', [['a', '1']]],
    [FORM, Buffer.from('\ufeffa=é', 'utf16le'), [['a', 'é']]],
    [FORM, '', []],
    [FORM, 'name=caf%E9', '400 The field "name" is not UTF-8 text'],
    [FORM, 'a&'.repeat(6), '413 The form has too many fields'],
    [
      'application/json',
      '{}',
      expect.stringMatching(/^415 The content-type must be application\/x-www-form-urlencoded or/),
    ],
  ])('a form as "%s": %#', async (type, body, expected) => {
    expect(await posted(async (req) => [...(await req.form())], type, body, {}, { maxFormFields: 5 })).toEqual(
      expected,
    );
  });

  test('a form meets its schema as a query does', async () => {
    const read = (req) => req.form(z.object({ age: z.coerce.number(), pets: z.array(z.string()).optional() }));
    expect(await posted(read, FORM, 'age=7&pets=cat')).toEqual({ age: 7, pets: ['cat'] });
    expect(await posted(read, FORM, 'age=old')).toMatch(/^400 The form is not valid: "age": /);
  });
});
