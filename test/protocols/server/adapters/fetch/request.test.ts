import { once } from 'node:events';
import { createServer } from 'node:http';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { clientPool } from 'remuda/client';
import { fetchHandler, route } from 'remuda/server';
import { testFetch } from 'remuda/server/testing';
import { expect, test } from 'vitest';
import { LazyAbort } from '../../../../../protocols/server/adapters/fetch/lazy-abort.js';
import { requestClass } from '../../../../../protocols/server/adapters/fetch/request-classes.js';
import { listening } from '../../../../support/peers.js';
import { gate, running } from '../../../../support/processes.js';
import { inBothModes } from './modes.js';

inBothModes(({ start, version }) => {
  const hostHeader = version === 'HTTP/2' ? ':authority' : 'host';

  test('fetch(request) sends the method, the body and the headers as the application left them', async () => {
    async function app(request, { req }) {
      if (request.headers.has('x-hop'))
        return Response.json([request.method, req.headers['x-hop'], await request.text()]);
      request.headers.set('x-hop', 'early');
      expect(request.bodyUsed).toBe(false);
      request.headers.append('x-hop', 'late');
      const fetched = await fetch(request);
      expect([request instanceof Request, request.bodyUsed, fetched instanceof Response]).toEqual([true, true, true]);
      return Response.json(await fetched.json());
    }
    const client = await start(fetchHandler(app));
    const { body } = await client.ask('PUT /', { 'content-length': 4 }, 'text');
    expect(JSON.parse(body)).toEqual(['PUT', 'early, late', 'text']);
  });

  test('a client that leaves aborts every copy of the request, whether it is made before or afterwards', async () => {
    class Subclass extends Request {}
    const copiesOf = (request) => [
      request.clone(),
      request.clone().clone(),
      new Request(request),
      new Request(request, { method: 'DELETE' }),
      new Request('http://localhost/', request),
      new Subclass(request),
    ];
    const seen = [];
    const begun = { '/early': gate(), '/late': gate() };
    function app(request, { req, self }) {
      const copies = req.path === '/early' ? copiesOf(request) : [];
      expect(copies.filter(({ signal }) => signal.aborted)).toEqual([]);
      const reasons = () => [request, ...copies, ...copiesOf(request)].map(({ signal }) => signal.reason?.name);
      seen.push(self.pid.exited.then(reasons));
      begun[req.path].open();
      return new Promise(() => {});
    }
    for (const path of ['/early', '/late']) {
      const exchange = (await start(fetchHandler(app))).open(`GET ${path}`, {}, false);
      exchange.out.end();
      await begun[path];
      exchange.leave();
    }
    expect(await Promise.all(seen)).toEqual([Array(13).fill('AbortError'), Array(7).fill('AbortError')]);
  });

  test('a client that leaves ends a fetch(request) that is under way', async () => {
    const upstream = await listening(createServer());
    const arrived = once(upstream, 'request');
    const failed = gate();
    const app = (request) => fetch(request).catch((error) => failed.open(error.name) ?? Promise.reject(error));
    const client = await start(fetchHandler(app));
    const exchange = client.open('GET /', { [hostHeader]: `127.0.0.1:${upstream.port}` }, false);
    exchange.out.end();
    await arrived;
    exchange.leave();
    expect(await failed).toBe('AbortError');
  });

  test("the URL is the request's own, and a host that no URL can have gets a 400", async () => {
    const client = await start(fetchHandler(({ url }, { req }) => Response.json([url, new URL(req.uri()).href])));
    for (const host of ['A.example', 'a.example:80', 'a.example:443', '[::1]:8', '127.1'])
      for (const target of ['/', '/a?', '/a/./b?c=d?e', '//a', '/%7e?q="|"']) {
        const [url, expected] = JSON.parse((await client.ask(`GET ${target}`, { [hostHeader]: host })).body);
        expect(url).toBe(expected);
      }
    expect((await client.ask('GET /', { [hostHeader]: '1.2.3.4.5' })).status).toBe(400);
  });

  test("testFetch and a pool's fetch take the request, and give responses that can be cloned and passed on", async () => {
    const pool = await running(clientPool());
    const inner = [route('/*', (req) => req.reply(201, 'from memory'))];
    async function app(request) {
      if (request.headers.has('x-hop')) return testFetch(inner, request);
      request.headers.set('x-hop', '1');
      const fetched = await pool.fetch(request);
      const copy = fetched.clone();
      expect([copy instanceof Response, copy.url, await copy.text()]).toEqual([true, request.url, 'from memory']);
      return fetched;
    }
    expect(await (await start(fetchHandler(app))).ask('GET /')).toMatchObject({ status: 201, body: 'from memory' });
  });
});

const STEPS = {
  fields: (request) => [request.method, request.url, request.mode, request.referrer, request.duplex, String(request)],
  headers: (request) => [...request.headers],
  append: (request) => request.headers.append('x-a', 'more'),
  remove: (request) => request.headers.delete('x-a'),
  type: (request) => request.headers.set('content-type', 'application/x-www-form-urlencoded'),
  used: (request) => [request.bodyUsed, request.body?.locked, request.signal.aborted],
  lock: (request) => void request.body?.getReader(),
  text: (request) => request.text(),
  json: (request) => request.json(),
  blob: async (request) => (await request.blob()).type,
  form: async (request) => [...(await request.formData())],
  clone: (request) => summaryOf(request.clone()),
  copy: (request) => summaryOf(new Request(request)),
  changed: (request) => summaryOf(new Request(request, { method: 'PATCH', headers: { 'x-b': '1' } })),
  another: (request) => new request.constructor('http://localhost/b').url,
  inspect: (request) => inspect(request).includes(request.url),
};

async function* bytesOf(text) {
  for (const byte of Buffer.from(text)) yield Buffer.of(byte);
}

async function summaryOf(request) {
  return [request.method, request.url, [...request.headers], await request.text()];
}

test("the request behaves as Node's own over any series of uses", async () => {
  const source = fc.record({
    url: fc.constantFrom('http://a:80/', 'https://A.example:8/a/../b?c=d'),
    method: fc.constantFrom('GET', 'HEAD', 'POST', 'post', 'purge', 'QUERY'),
    headers: fc.dictionary(fc.constantFrom('x-a', 'cookie', 'content-type', 'host'), fc.stringMatching(/^[a-z/ ]*$/)),
    text: fc.constantFrom(undefined, '[1]', '\ufeff"é"', 'a=1'),
  });
  async function outcomes(request, steps) {
    const results = [];
    for (const step of steps) results.push(await (async () => STEPS[step](request))().catch(String));
    return results;
  }
  const series = fc.array(fc.constantFrom(...Object.keys(STEPS)), { maxLength: 8 });
  await fc.assert(
    fc.asyncProperty(source, series, async ({ text, ...given }, steps) => {
      const open = () => (text && !/GET|HEAD/.test(given.method) ? bytesOf(text) : undefined);
      const ours = new (requestClass())({ ...given, body: open(), abort: new LazyAbort() });
      const nodes = new Request(given.url, { ...given, body: open(), duplex: 'half' });
      expect(await outcomes(ours, steps)).toEqual(await outcomes(nodes, steps));
    }),
  );
});
