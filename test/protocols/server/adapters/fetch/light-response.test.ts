import { inspect } from 'node:util';
import fc from 'fast-check';
import { fetchHandler } from 'remuda/server';
import { describe, expect, test } from 'vitest';
import { takeLogs } from '../../../../support/logs.js';
import { inBothModes, withLightResponse } from './modes.js';

const Nodes = Response;

test('no global is touched without the option, and an unknown option is refused by name', () => {
  const before = [Request, Response, fetch];
  fetchHandler(() => new Response(), { lightweight: false });
  expect([Request, Response, fetch]).toEqual(before);
  expect(() => fetchHandler(() => new Response(), { light: true })).toThrow(/light/);
});

// Each value is made twice, since a response may keep or consume what it is given.
const bodies = fc.oneof(
  fc.string({ unit: 'binary' }).map((text) => () => text),
  fc.uint8Array().map((bytes) => () => Buffer.from(bytes)),
  fc.constantFrom(
    ...[undefined, null, '', '{"a":1}', '\ufeffa=1', '\ud800', 7, { a: 1 }, Symbol.iterator].map((each) => () => each),
    () => new Uint16Array([1, 2]),
    () => new URLSearchParams('a=1'),
    () => new Blob(['[]'], { type: 'a/b' }),
    () => new Blob(['[]']).stream(),
  ),
);
const mostly = (usual, ...odd) => fc.oneof({ arbitrary: usual, weight: 6 }, fc.constantFrom(...odd));
const pairs = fc.array(
  fc.tuple(
    mostly(fc.constantFrom('Content-Type', 'content-type', 'set-cookie', 'Set-Cookie', 'x-a'), 'a b', '', '__proto__'),
    mostly(fc.constantFrom('a/b', 'a=1', '', 'é'), ' a', 'a\t', 'a\n', 'a\nb', '\x01', '€', 1, undefined, ['a', 'b']),
  ),
  { maxLength: 3 },
);
const headers = mostly(
  fc.oneof(
    pairs.map(Object.fromEntries),
    pairs.map(Object.fromEntries),
    pairs,
    fc.constant(
      new Headers([
        ['set-cookie', 'a=1'],
        ['set-cookie', 'b=2'],
      ]),
    ),
  ),
  null,
  'text',
  new Map([['a', 'b']]),
  { [Symbol('key')]: 'a' },
);
const status = mostly(fc.constantFrom(200, 201, 204, 299, 300, 304, 599), 101, 199, 600, '201', 200.5, 65_736, null);
const statusText = mostly(fc.constantFrom('', 'Fine', ' é'), 'a\n', '€', 1, null);
const inits = mostly(
  fc.record({ status, statusText, headers }, { requiredKeys: [] }),
  undefined,
  null,
  1,
  Nodes.error(),
);

const MAKERS = {
  plain: (Class, body, init) => new Class(body, init),
  subclass: (Class, body, init) => new (class extends Class {})(body, init),
  json: (Class, body, init) => Class.json(body, init),
};

const STEPS = {
  fields: (response) => ['status', 'statusText', 'ok', 'type', 'url', 'redirected'].map((name) => response[name]),
  headers: (response) => [[...response.headers], response.headers.getSetCookie(), response.headers instanceof Headers],
  cookie: (response) => response.headers.append('set-cookie', 'c=3'),
  type: (response) => response.headers.set('content-type', 'application/x-www-form-urlencoded'),
  untype: (response) => response.headers.delete('content-type'),
  used: (response) => response.bodyUsed,
  body: (response) => response.body?.locked,
  lock: (response) => void response.body?.getReader(),
  text: (response) => response.text(),
  json: (response) => response.json(),
  bytes: async (response) => [...new Uint8Array(await response.arrayBuffer())],
  blob: async (response) => (await response.blob()).type,
  form: async (response) => [...(await response.formData())],
  clone: (response) => summaryOf(response.clone()),
  copy: (response, Class) => summaryOf(new Class(response.body, response)),
  inspect: (response) => [String(response), inspect(response).includes(`status: ${response.status}`)],
};

async function summaryOf(response) {
  response.headers.append('x-copy', '1');
  return [STEPS.fields(response), STEPS.headers(response), await STEPS.bytes(response)];
}

describe('the light Response', () => {
  withLightResponse();

  test("behaves as Node's own for any arguments and any series of uses", async () => {
    async function outcomes(Class, maker, body, init, steps) {
      const response = MAKERS[maker](Class, body(), init);
      const results = [];
      for (const step of [...steps, 'fields', 'headers', 'bytes'])
        results.push(await (async () => STEPS[step](response, Class))().catch(String));
      return results;
    }
    const makers = fc.constantFrom(...Object.keys(MAKERS));
    const series = fc.array(fc.constantFrom(...Object.keys(STEPS)), { maxLength: 6 });
    expect(Response).not.toBe(Nodes);
    await fc.assert(
      fc.asyncProperty(makers, bodies, inits, series, async (...given) => {
        expect(await outcomes(Response, ...given).catch(String)).toEqual(await outcomes(Nodes, ...given).catch(String));
      }),
      { numRuns: 3 * fc.readConfigureGlobal().numRuns },
    );
  });

  test('instanceof holds between the two classes, and tells a subclass apart', async () => {
    class Subclass extends Response {}
    const made = [
      new Nodes(),
      new Response(),
      await fetch('data:,a'),
      Response.error(),
      Response.redirect('http://a/'),
    ];
    for (const each of made)
      expect([each instanceof Response, each instanceof Nodes, each instanceof Subclass]).toEqual([true, true, false]);
    expect([Subclass, Response, Nodes].map((Class) => new Subclass() instanceof Class)).toEqual([true, true, true]);
    expect([{}, null, 'a'].some((each) => each instanceof Response)).toBe(false);
    expect(await Response.prototype.text.call(new Nodes('a'))).toBe('a');
  });

  test('later changes to its arguments do not reach it', async () => {
    const [bytes, record, shared] = [Buffer.from('a'), { a: '1' }, new Headers({ a: '1' })];
    const made = [record, shared].map((headers) => new Response(bytes, { headers }));
    bytes.fill(0);
    record.a = '2';
    shared.set('a', '2');
    for (const each of made) expect([each.headers.get('a'), await each.text()]).toEqual(['1', 'a']);
  });
});

inBothModes(({ start }) => {
  test('a response is sent as it was last changed, and only once', async () => {
    const response = new Response('é', { status: 201, headers: { 'Set-Cookie': 'a=1' } });
    response.headers.append('set-cookie', 'b=2');
    response.headers.delete('content-type');
    const client = await start(fetchHandler(() => response));
    expect(await client.ask('GET /')).toMatchObject({
      status: 201,
      headers: { 'set-cookie': ['a=1', 'b=2'], 'content-length': '2', 'content-type': 'application/octet-stream' },
      body: 'é',
    });
    expect(response.bodyUsed).toBe(true);
    await expect(response.text()).rejects.toThrow(TypeError);
    expect([(await client.ask('GET /')).status, takeLogs().length]).toEqual([500, 1]);
  });

  test("a subclass's getters are used, and so is a response of Node's own class", async () => {
    class Tagged extends Response {
      get headers() {
        return new Headers({ etag: '"a"' });
      }
    }
    const client = await start({ '/a': fetchHandler(() => new Tagged('a')), '/b': fetchHandler(() => new Nodes('b')) });
    expect(await client.ask('GET /a')).toMatchObject({ headers: { etag: '"a"' }, body: 'a' });
    expect((await client.ask('GET /b')).body).toBe('b');
  });
});
