// Sends the same generated request through Node's fetch and a pool's, and compares what the server and the caller see.
// The differences that the manual lists are left out of the comparison, and each is named where that happens.
import { createHash } from 'node:crypto';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { clientPool } from 'remuda/client';
import { expect, test } from 'vitest';
import { listening } from '../../support/peers.js';
import { running } from '../../support/processes.js';

const IS_NODE_20 = process.version.startsWith('v20.');
const TEXT = 'é text '.repeat(40);
const hash = (algorithm, data) => createHash(algorithm).update(data).digest('base64');
const rarely = (...values) => fc.oneof({ weight: 3, arbitrary: fc.constant(undefined) }, fc.constantFrom(...values));

function form() {
  const data = new FormData();
  data.set('name', 'é');
  data.set('file', new Blob([new Uint8Array(100_000)]), 'a.bin');
  return data;
}

async function* slowly() {
  for (const piece of ['one', 'two']) {
    await new Promise(setImmediate);
    await new Promise(setImmediate);
    yield Buffer.from(piece);
  }
}

const BODIES = {
  none: () => undefined,
  empty: () => '',
  text: () => TEXT,
  view: () => new DataView(new Uint8Array([1, 2, 3, 4]).buffer, 1, 2),
  query: () => new URLSearchParams({ a: 'é &' }),
  blob: () => new Blob([new Uint8Array(70_000), 'end'], { type: 'image/png' }),
  form,
  stream: () => ReadableStream.from(slowly()),
  iterable: slowly,
};

const CODINGS = {
  gzip: gzipSync(TEXT),
  'X-Gzip': gzipSync(TEXT).subarray(0, -8),
  deflate: deflateRawSync(TEXT),
  br: brotliCompressSync(TEXT),
  'deflate, gzip': gzipSync(deflateSync(TEXT)),
  identity: Buffer.from(TEXT),
  'UTF-8': Buffer.from(TEXT),
  compress: Buffer.from(TEXT),
};

const HEADERS = [
  ['Authorization', 'Bearer a'],
  ['cookie', 'a=1'],
  ['proxy-authorization', 'Basic a'],
  ['accept', 'text/html'],
  ['content-type', 'a/b'],
  ['content-language', 'fr'],
  ['x-twice', '1'],
  ['X-Twice', ' é '],
  ['x-empty', ''],
  ['if-none-match', '"a"'],
  ['range', 'bytes=0-'],
  ['cache-control', 'max-age=5'],
];

const cases = fc.record({
  input: fc.constantFrom('string', 'url', 'request', 'request and init'),
  method: fc.constantFrom('GET', 'get', 'HEAD', 'POST', 'post', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'REPORT'),
  body: fc.constantFrom(...Object.keys(BODIES)),
  headers: fc.subarray(HEADERS),
  suffix: fc.constantFrom('', '?a=é b', '#part', '?a#b'),
  init: fc.record({
    redirect: rarely('manual', 'error', 'follow'),
    cache: rarely('no-store', 'reload', 'no-cache', 'force-cache'),
    mode: rarely('same-origin', 'cors'),
    referrer: rarely('', 'http://127.0.0.1/page?a#b'),
    // The fetch of Node 20 ignores this option.
    referrerPolicy: IS_NODE_20 ? fc.constant(undefined) : rarely('no-referrer', 'origin', 'unsafe-url', 'same-origin'),
    integrity: rarely(`sha256-${hash('sha256', TEXT)}`, `sha256-${hash('sha256', TEXT)} sha512-${hash('sha512', '')}`),
  }),
  hops: fc.array(
    fc.record({
      status: fc.constantFrom(301, 302, 303, 307, 308),
      to: fc.oneof(fc.constantFrom('here', 'there'), fc.constantFrom('here', 'there', 'none', 'ftp://a/', 'http://[')),
    }),
    { maxLength: 3 },
  ),
  status: fc.constantFrom(200, 200, 201, 204, 205, 299, 300, 304, 404, 418, 500, 599, 600, 999),
  reason: fc.constantFrom('OK', 'Quite  fine', ''),
  coding: rarely(...Object.keys(CODINGS)),
  read: fc.constantFrom('text', 'clone', 'blob', 'byob', 'cancel'),
});

const READERS = {
  text: (response) => response.text(),
  clone: (response) => {
    const copy = response.clone();
    return Promise.all([describeHead(copy), copy.text(), response.text()]);
  },
  blob: (response) => response.blob().then(({ size, type }) => [size, type]),
  cancel: (response) => response.body?.cancel(),
  async byob(response) {
    const reader = response.body?.getReader({ mode: 'byob' });
    const bytes = [];
    for (let next = await reader?.read(new Uint8Array(50)); next?.done === false; ) {
      bytes.push(...next.value);
      next = await reader.read(new Uint8Array(50));
    }
    return bytes.join();
  },
};

function describeHead(response) {
  const { status, statusText, ok, url, redirected, type, headers, body } = response;
  // A pool removes the headers that describe a body which it has decoded.
  const fields = [...headers].filter(([name]) => name !== 'content-encoding' && name !== 'content-length');
  return { status, statusText, ok, url, redirected, type, fields, cookies: headers.getSetCookie(), hasBody: !!body };
}

/** Two origins that answer as `script.plan` says, and note each request in `script.seen`. */
async function origins() {
  const script = { plan: undefined, seen: [], urls: [] };
  async function answer(req, res) {
    const { plan, seen } = script;
    const body = await buffer(req).then((bytes) => bytes.toString('latin1'), String);
    // Node's fetch encodes a form again after a redirect, with a boundary that its header does not name.
    const boundary = /formdata-undici-\d+/g;
    const headers = { ...req.headers };
    // A pool has its own values for these, or does not send them.
    for (const name of ['user-agent', 'accept-encoding', 'accept-language', 'sec-fetch-mode', 'connection'])
      delete headers[name];
    // Versions of Node differ in which methods declare an empty body.
    if (headers['content-length'] === '0') delete headers['content-length'];
    const line = JSON.stringify([req.method, req.url, Object.entries(headers).sort()]);
    seen.push([line.replaceAll(boundary, ''), hash('sha1', body.replaceAll(boundary, ''))]);
    const index = Number.parseInt(req.url.slice(1), 10);
    const hop = plan.hops[index];
    res.sendDate = false;
    if (hop !== undefined) {
      const other = script.urls.find((url) => !url.endsWith(req.headers.host));
      const location = { here: `${index + 1}`, there: `${other}/${index + 1}#new` }[hop.to] ?? hop.to;
      return res
        .writeHead(hop.status, { connection: 'keep-alive', ...(hop.to !== 'none' && { location }) })
        .end('moved');
    }
    const fields = { 'set-cookie': ['a=1, 2', 'b=2'], 'x-list': ['1', '2'], 'content-type': 'Text/Plain; a=b' };
    const coding = plan.coding && { 'content-encoding': plan.coding };
    res.writeHead(plan.status, plan.reason, { connection: 'keep-alive', ...fields, ...coding });
    res.end(CODINGS[plan.coding] ?? TEXT);
  }
  for (const _ of [1, 2]) script.urls.push(`http://127.0.0.1:${(await listening(createServer(answer))).port}`);
  return script;
}

async function observe(fetch, script, plan) {
  Object.assign(script, { plan, seen: [] });
  const { method, headers } = plan;
  const url = `${script.urls[0]}/0${plan.suffix}`;
  const body = /^(?:GET|HEAD)$/i.test(method) ? undefined : BODIES[plan.body]();
  const init = { ...plan.init, method, headers, body, duplex: 'half' };
  const args = {
    string: () => [url, init],
    url: () => [new URL(url), init],
    request: () => [new Request(url, init)],
    'request and init': () => [new Request(url, init), { headers: headers.slice(1) }],
  }[plan.input]();
  try {
    const response = await fetch(...args);
    const content = await READERS[plan.read](response);
    return { seen: script.seen, head: describeHead(response), content, used: [response.bodyUsed, args[0].bodyUsed] };
  } catch (error) {
    return { seen: script.seen, error: error.name };
  }
}

/** A pool follows a 301 or 302 that turns a POST into a GET even if the body was a stream. */
const dropsStream = ({ method, body, hops }) =>
  /post/i.test(method) && (body === 'stream' || body === 'iterable') && hops[0]?.status <= 302;

/** The fetch of Node 20 detaches a binary body as it sends it, and so fails when a redirect needs it again. */
const losesBody = ({ body, hops }) => IS_NODE_20 && body === 'view' && hops.length > 0;

test("a pool's fetch sends and returns what Node's does", async () => {
  const [script, pool] = [await origins(), await running(clientPool({ closeTimeout: 0 }))];
  await fc.assert(
    fc.asyncProperty(cases, async (plan) => {
      fc.pre(!dropsStream(plan) && !losesBody(plan));
      const expected = await observe(fetch, script, plan);
      expect(await observe(pool.fetch, script, plan)).toEqual(expected);
    }),
  );
});

test.each([
  ['a data: URL', () => ['data:text/plain;base64,w6k=#a']],
  ['a malformed data: URL', () => ['data:a']],
  ['a blob: URL', () => [URL.createObjectURL(new Blob(['text']))]],
  ['a file: URL', () => ['file:///none']],
  ['a ws: URL', (url) => [url.replace('http', 'ws')]],
  ['a relative URL', () => ['/a']],
  ['credentials in the URL', (url) => [url.replace('//', '//a:b@')]],
  ['a forbidden method', (url) => [url, { method: 'TRACE' }]],
  ['a GET with a body', (url) => [url, { body: 'a' }]],
  ['a malformed header', (url) => [url, { headers: { a: 'b\nc' } }]],
  ['a stream without duplex', (url) => [url, { method: 'POST', body: new ReadableStream() }]],
  ['a stream that fails', (url) => [url, { method: 'POST', duplex: 'half', body: failing() }]],
  ['an abort', (url) => [url, { signal: AbortSignal.abort() }]],
  ['an abort with a reason', (url) => [url, { signal: AbortSignal.abort(new RangeError()) }]],
  ['a body that is cut', (url) => [`${url}/cut`]],
  ['a body that is corrupt', (url) => [`${url}/corrupt`]],
])("%s has the same outcome as in Node's fetch", async (_, argsFor) => {
  const { port } = await listening(
    createServer((req, res) => {
      if (req.url === '/cut') res.writeHead(200, { 'content-length': 9 }).write('a', () => res.destroy());
      else if (req.url === '/corrupt') res.writeHead(200, { 'content-encoding': 'gzip' }).end('plain text');
      else req.resume().on('end', () => res.end('text'));
    }),
  );
  const pool = await running(clientPool({ closeTimeout: 0 }));
  const outcome = (fetch) =>
    fetch(...argsFor(`http://127.0.0.1:${port}`))
      .then(async (response) => [response.status, response.headers.get('content-type'), await response.text()])
      .catch(({ name }) => name);
  expect(await outcome(pool.fetch)).toEqual(await outcome(fetch));
});

function failing() {
  return new ReadableStream({ pull: (controller) => controller.error(new RangeError()) });
}
