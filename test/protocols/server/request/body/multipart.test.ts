import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { onBothVersions } from '../../../../support/client.js';
import { gate } from '../../../../support/processes.js';

const TYPE = 'multipart/form-data; boundary=b';
const part = (disposition, body, ...lines) =>
  [`--b\r\nContent-Disposition: form-data; ${disposition}`, ...lines, '', `${body}\r\n`].join('\r\n');
const whole = (...parts) => Buffer.from(`${parts.join('')}--b--\r\n`, 'latin1');

async function list(req) {
  const parts = [];
  for await (const each of req.parts()) parts.push([each.name, each.filename ?? null, await each.text({ limit: 20 })]);
  return parts;
}

onBothVersions(({ start }) => {
  async function posted(read, content, type = TYPE) {
    const client = await start(async (req) => req.replyJson(200, await read(req)));
    const { status, body } = await client.ask('POST /', { 'content-type': type }, content);
    return status === 200 ? JSON.parse(body) : `${status} ${body.trim()}`;
  }

  test("a form that Node's own FormData encodes comes back the same", async () => {
    const [form, bytes] = [new FormData(), randomBytes(300_000)];
    const fields = [
      ['a', '1'],
      ['a', ''],
      ['na"me é', 'line\r\n--'],
      ['empty', new File([], 'empty.txt')],
    ];
    for (const [name, value] of [...fields, ['file', new File([bytes], '日本 "x".png', { type: 'image/png' })]])
      form.append(name, value);
    const encoded = new Response(form);
    const received = gate();
    await posted(
      async (req) => received.open(await req.form()) ?? 0,
      Buffer.from(await encoded.arrayBuffer()),
      encoded.headers.get('content-type'),
    );
    const entries = [...(await received)];
    expect(entries.slice(0, 3)).toEqual(fields.slice(0, 3));
    expect(entries.slice(3).map(([, { name, size }]) => [name, size])).toEqual([
      ['empty.txt', 0],
      ['日本 "x".png', 300_000],
    ]);
    expect([entries[4][1].type, bytes.equals(Buffer.from(await entries[4][1].arrayBuffer()))]).toEqual([
      'image/png',
      true,
    ]);
  });

  test.each([
    ['name=a; filename=plain name.txt', 'plain name.txt'],
    ['name="a"; filename="caf\xc3\xa9; x.txt";', 'café; x.txt'],
    [`name=a; filename="=?utf-8?B?w6k=?="; filename*=utf-8''%C3%A9`, 'é'],
    [`name=a; filename*=ISO-8859-1'fr'%E9`, 'é'],
    ['name="a"; filename="say \\"hi\\".txt"', 'say "hi".txt'],
    ['name="a"; filename="C:\\Users\\me\\100%25.txt"', '100%25.txt'],
    ['name="a"; filename="../../etc/passwd"', 'passwd'],
    ['name="a"; filename="..";\r\n other=1', '_'],
    ['name="a"; filename="a%0Ab"', 'a_b'],
    ['name="a"; filename=""', ''],
  ])('the file name of %s is %s', async (disposition, filename) => {
    expect(await posted(list, whole(part(disposition, 'x')))).toEqual([['a', filename, 'x']]);
  });

  test.each(['"a b:=?"', '--=_x/y'])(
    'the boundary %s works, with a preamble, padding and an epilogue',
    async (given) => {
      const boundary = given.replaceAll('"', '');
      const body = `preamble\r\n--${boundary} \t\r\n\r\none\r\n--${boundary}--epilogue`;
      expect(await posted(list, body, `Multipart/Mixed; charset=utf-8; boundary=${given}`)).toEqual([
        ['', null, 'one'],
      ]);
    },
  );

  test('a byte-order mark before the first boundary costs no part', async () => {
    expect(await posted(list, whole('\xef\xbb\xbf', part('name=a', 'x')))).toEqual([['a', null, 'x']]);
  });

  test('a field is decoded by its own charset, or by that of the form', async () => {
    const body = whole(
      part('name=a', '\xe9', 'content-type: text/plain; charset=latin1'),
      part('name=_charset_', 'koi8-r'),
      part('name=b', '\xc1'),
    );
    expect(await posted(async (req) => [...(await req.form()).values()], body)).toEqual(['é', 'koi8-r', 'а']);
  });

  test('a file input in which nothing was chosen is no field, and a schema sees files', async () => {
    const schema = z.object({ photos: z.array(z.file()), cv: z.file().optional() });
    const body = whole(part('name=cv; filename=""', ''), part('name=photos; filename=p', 'x'));
    const read = async (req) => Object.entries(await req.form(schema)).map(([name, files]) => [name, files[0].name]);
    expect(await posted(read, body)).toEqual([['photos', 'p']]);
  });

  test.each([
    [whole(part('name=a', 'x')), 'multipart/form-data', /^400 The content-type needs a boundary/],
    [whole(part('name=a', 'x')), 'multipart/form-data; boundary=c', /^400 The boundary .* is not in the body/],
    [whole(part('name=a', 'x')), 'text/plain', /^415 The content-type must be multipart/],
    [part('name=a', 'x'), TYPE, /^400 .* ends before its closing boundary/],
    [String(whole(part('name=a', 'x'))).replaceAll('\r', ''), TYPE, /^400 .* not followed by CR LF/],
    [whole(part('name=a; name=b', 'x')), TYPE, /^400 The content-disposition .* two different names/],
    [whole(part('name=a', 'x', 'no colon')), TYPE, /^400 A header line of a part is malformed/],
    [whole(part('name=a', 'x', `x: ${'y'.repeat(70_000)}`)), TYPE, /^413 The headers of a part are too large/],
    [whole(part('name=a', '\xe9')), TYPE, /^400 The part "a" is not UTF-8 text/],
    [whole(part('name=a', 'x'.repeat(21))), TYPE, /^413 The part "a" is over 20 bytes/],
  ])('bad input is named, and is no crash: %#', async (body, type, expected) => {
    expect(await posted(list, body, type)).toMatch(expected);
  });

  test('parts that are unread or half read are skipped, past any limit on what is held', async () => {
    const large = 'x'.repeat(9 << 20);
    const read = async (req) => {
      const seen = [];
      for await (const each of req.parts()) {
        if (each.name === 'half') for await (const _ of each.body) break;
        seen.push(each.name === 'last' ? await each.text() : each);
      }
      return [seen[2], await seen[0].text().catch((error) => error.code)];
    };
    const body = whole(part('name=unread', large), part('name=half', large), part('name=last', 'end'));
    expect(await posted(read, body)).toEqual(['end', 'BAD_READ']);
  });

  test('a part is handed over as it arrives', async () => {
    const client = await start(async (req) => {
      for await (const each of req.parts()) for await (const data of each.body) return req.reply(200, data);
    });
    const exchange = client.open('POST /', { 'content-type': TYPE });
    exchange.out.write(part('name=a', 'so far').slice(0, -2));
    expect((await exchange.response()).body).toBe('so far');
  });
});
