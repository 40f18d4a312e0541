import { type } from 'arktype';
import fc from 'fast-check';
import { HttpError, httpServer, route, scope, ValidationError } from 'remuda/server';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { z as z3 } from 'zod3';
import { z as z40 } from 'zod4-earlier';
import { acceptsSchema, check } from '../../../../runtime/distribution/exposure.js';
import { httpClient } from '../../../support/client.js';
import { takeLogs } from '../../../support/logs.js';
import { opened } from '../../../support/peers.js';
import { running, settled } from '../../../support/processes.js';
import { LOOPBACK, serve } from '../../../support/servers.js';

const JSON_TYPE = { 'content-type': 'application/json' };
const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

const ofZod = (z) => ({
  search: z.object({ q: z.string(), tag: z.array(z.string()).optional() }),
  strict: z.object({ q: z.string() }).strict(),
  either: z.union([z.object({ a: z.array(z.string()) }), z.object({ b: z.string() })]).transform((value) => value),
  lists: z.record(z.string(), z.array(z.string())),
  upload: z.object({ files: z.array(z.instanceof(File)) }),
  order: z.object({ items: z.array(z.object({ sku: z.string() })) }),
  id: z.string().regex(/^\d+$/).transform(Number),
  page: z.string().default('1'),
  later: (work) => z.object({ q: z.string() }).refine(work),
});

const LIBRARIES = {
  zod: ofZod(z),
  'zod 4.0': ofZod(z40),
  'zod 3': ofZod(z3),
  Valibot: {
    search: v.object({ q: v.string(), tag: v.optional(v.array(v.string())) }),
    strict: v.strictObject({ q: v.string() }),
    either: v.pipe(v.union([v.object({ a: v.array(v.string()) }), v.object({ b: v.string() })]), v.readonly()),
    lists: v.record(v.string(), v.array(v.string())),
    upload: v.object({ files: v.array(v.file()) }),
    order: v.object({ items: v.array(v.object({ sku: v.string() })) }),
    id: v.pipe(v.string(), v.digits(), v.transform(Number)),
    page: v.optional(v.string(), '1'),
    later: (work) => v.pipeAsync(v.object({ q: v.string() }), v.checkAsync(work)),
  },
  ArkType: {
    search: type({ q: 'string', 'tag?': 'string[]' }),
    strict: type({ q: 'string', '+': 'reject' }),
    either: type({ a: 'string[]' }).or({ b: 'string' }),
    lists: type({ '[string]': 'string[]' }),
    upload: type({ files: 'File[]' }),
    order: type({ items: type({ sku: 'string' }).array() }),
    id: type('string.integer.parse'),
    page: type('string | undefined').pipe((text) => text ?? '1'),
    later: (work) => type({ q: 'string' }).pipe((value) => work().then(() => value)),
  },
};

/** What `read` gives, or the status and the invalid fields, or the error that the client gets. */
async function seen(read, line, headers = {}, body?) {
  const server = await serve(async (req) => {
    try {
      req.replyJson(200, await read(req));
    } catch (error) {
      if (!(error instanceof ValidationError)) throw error;
      req.replyJson(200, `${error.status} in ${Object.keys(error.fields)}`);
    }
  });
  const answer = await httpClient(server).ask(line, headers, body);
  return answer.status === 200 ? JSON.parse(answer.body) : `${answer.status} ${answer.body.trim()}`;
}

describe.each(Object.entries(LIBRARIES))('%s', (library, schemas) => {
  test.each([
    ['search', 'q=x&tag=a', { q: 'x', tag: ['a'] }],
    ['search', 'q=x&tag=a&tag=b', { q: 'x', tag: ['a', 'b'] }],
    ['search', 'q=x&q=y', '400 in q'],
    ['search', 'q=x&other=%FF', { q: 'x' }],
    ['search', 'q=%FF', '400 The field "q" is not UTF-8 text'],
    ['strict', 'q=x&other=%FF', '400 The field "other" is not UTF-8 text'],
    ['either', 'a=1', { a: ['1'] }],
    ['lists', 'any=1', { any: ['1'] }],
  ])('%s reads the query and the form %s', async (name, text, expected) => {
    expect(await seen((req) => req.matchQs(schemas[name]), `GET /?${text}`)).toEqual(expected);
    expect(await seen((req) => req.form(schemas[name]), 'POST /', FORM, text)).toEqual(expected);
  });

  test('one file is an array where the schema wants one', async () => {
    const body = '--b\r\ncontent-disposition: form-data; name="files"; filename="a.txt"\r\n\r\nhi\r\n--b--\r\n';
    const read = async (req) => (await req.form(schemas.upload)).files.map(({ name }) => name);
    expect(await seen(read, 'POST /', { 'content-type': 'multipart/form-data; boundary=b' }, body)).toEqual(['a.txt']);
  });

  test('the first of a repeated cookie counts, unless the schema wants an array', async () => {
    const read = (req) => req.matchCookies(schemas.search);
    expect(await seen(read, 'GET /', { cookie: 'q=1; q=2; tag=a; tag=b' })).toEqual({ q: '1', tag: ['a', 'b'] });
  });

  test.each([1, 3000])('JSON with %i good items is read with options, and a bad one is named', async (count) => {
    const items = Array(count).fill({ sku: 'a' });
    const post = (limit) =>
      seen((req) => req.json(schemas.order, { limit }), 'POST /', JSON_TYPE, JSON.stringify({ items }));
    expect(await post(1e6)).toEqual({ items });
    expect(await post(5)).toMatch(/^413 /);
    items.push({ sku: 1 });
    expect(await post(1e6)).toBe(`400 in items.${count}.sku`);
  });

  test('a huge invalid body gives one issue, or the first 100 if the library cannot stop early', async () => {
    const read = (req) => req.json(schemas.order).catch((error) => [error.status, error.issues.length]);
    expect(await seen(read, 'POST /', JSON_TYPE, JSON.stringify({ items: Array(60_000).fill(1) }))).toEqual([
      400,
      library === 'zod 4.0' ? 100 : 1,
    ]);
  });

  test('constraints convert, fall through, and fill an optional parameter only if they have a default', async () => {
    const show = (req) => req.replyJson(200, req.params);
    const inner = [route('GET /:page?/:n?', { page: schemas.page, n: schemas.id }, show)];
    const routes = scope('/:id', { constraints: { id: schemas.id } }, inner);
    const client = httpClient(await running(httpServer({ ...LOOPBACK, routes })));
    expect(await client.json('GET /7')).toEqual({ id: 7, page: '1' });
    expect(await client.json('GET /7/2/3')).toEqual({ id: 7, page: '2', n: 3 });
    expect((await client.ask('GET /7/2/x')).status).toBe(404);
  });

  test('an async check of a body runs once', async () => {
    let runs = 0;
    const schema = schemas.later(async () => ++runs > 0);
    expect(await seen((req) => req.json(schema), 'POST /', JSON_TYPE, '{"q":"x"}')).toEqual({ q: 'x' });
    expect(await seen((req) => req.form(schema), 'POST /', FORM, 'q=x')).toEqual({ q: 'x' });
    expect(runs).toBe(2);
  });

  test('an async schema gives a clear error where nothing can wait, and leaves no unhandled rejection', async () => {
    // Zod 3 drops the promise before anyone else can see it.
    const schema = schemas.later(() => (library === 'zod 3' ? Promise.resolve(true) : Promise.reject(new Error('no'))));
    expect(await seen((req) => req.matchQs(schema), 'GET /?q=x')).toMatch(/^500 /);
    expect(check([{ message: schema }], { q: 'x' }).fault).toContain('cannot wait for an async schema');
    await settled();
    expect(takeLogs().map(({ err }) => err.message)).toEqual([expect.stringContaining('matchQs cannot wait')]);
  });

  test('it checks what other nodes send', () => {
    const rules = [acceptsSchema.parse({ message: schemas.order, calls: { find: schemas.id } })];
    expect(check(rules, '7', 'find')).toEqual({ data: 7 });
    expect(check(rules, { items: [{ sku: 1 }] }).fault).toContain('at items[0].sku');
  });

  test("it checks the client's JSON", async () => {
    const connection = opened(await serve((req) => req.replyJson(200, '7')));
    const get = async (schema) => (await connection.get('/').response()).json(schema);
    expect(await get(schemas.id)).toBe(7);
    await expect(get(schemas.order)).rejects.toMatchObject({ code: 'BAD_CONTENT' });
  });

  test('a schema in place of a handler or of the constraints fails the start', async () => {
    const start = async (...rest) => running(httpServer({ ...LOOPBACK, routes: [route('GET /:id', ...rest)] }));
    await expect(start(schemas.id)).rejects.toThrow('has a schema where its handler should be');
    await expect(start(schemas.id, () => {})).rejects.toThrow('as an object of schemas');
  });
});

test('a library that we do not know validates, with paths of either form', async () => {
  const validate = ({ q }) => (q ? { value: q } : { issues: [{ message: 'No', path: ['a', { key: 0 }] }] });
  const read = (req) => req.matchQs({ '~standard': { version: 1, vendor: 'other', validate } });
  expect([await seen(read, 'GET /?q=x'), await seen(read, 'GET /')]).toEqual(['x', '400 in a.0']);
});

test("zod/mini's async transform gives the same clear error", () => {
  expect(check([{ message: mini.transform(async () => 1) }], 1).fault).toContain('cannot wait for an async schema');
});

test("a validation error is an HttpError whose cause is zod's error", async () => {
  const read = (req) =>
    req
      .json(z.object({ a: z.string() }))
      .catch((e) => [e instanceof HttpError, e.cause instanceof z.ZodError, e.message]);
  const message = 'The body is not valid: "a": Invalid input: expected string, received undefined';
  expect(await seen(read, 'POST /', JSON_TYPE, '{}')).toEqual([true, true, message]);
});

test('any issues are bounded, and each is found under its field', () => {
  const key = fc.oneof(fc.constantFrom('__proto__', 'constructor', 'x'.repeat(5000)), fc.nat(), fc.string());
  const issue = fc.record({ path: fc.array(key, { maxLength: 4 }), message: fc.constantFrom('No', 'y'.repeat(5000)) });
  const property = fc.property(fc.array(issue, { maxLength: 150, size: 'max' }), (given) => {
    const { issues, fields, message } = new ValidationError('The body', given);
    expect(issues.length).toBe(Math.min(given.length, 100));
    expect(message.length).toBeLessThan(5000);
    expect(Object.values(fields).flat().length).toBe(issues.length);
    expect(issues.filter(({ path, message }) => !fields[path.join('.')].includes(message))).toEqual([]);
    expect(issues.filter(({ path, message }) => path.join('.').length > 220 || message.length > 201)).toEqual([]);
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});
