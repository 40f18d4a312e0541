import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { clientPool, decompress } from 'remuda/client';
import { describe, expect, test } from 'vitest';
import { closedPort, failureOf } from '../../support/peers.js';
import { eventually, running } from '../../support/processes.js';
import { serve } from '../../support/servers.js';

const report = async (req) => {
  const { authorization, cookie, 'content-type': type, 'content-length': length } = req.headers;
  req.replyJson(200, { method: req.method, body: await req.text(), authorization, cookie, type, length });
};
const redirect = (req) => req.redirect(req.query.get('to') ?? '/', Number(req.params.status));

describe.each(['http1', 'http2'])('%s', (protocol) => {
  async function site(handlers = {}, options = {}) {
    const server = await serve(
      { '/': report, '/redirect/:status': redirect, ...handlers },
      { goawayInitialTimeout: 0 },
    );
    const { fetch } = await running(clientPool({ protocols: [protocol], closeTimeout: 0, ...options }));
    return { fetch, url: `http://127.0.0.1:${server.port}` };
  }

  test('it takes what fetch takes, and a body that is all there is sent with its length', async () => {
    const { fetch, url } = await site();
    const post = { method: 'POST', body: new URLSearchParams({ a: 'é' }) };
    for (const response of [await fetch(url, post), await fetch(new Request(url, post))]) {
      expect(await response.json()).toMatchObject({
        body: 'a=%C3%A9',
        length: '8',
        type: expect.stringContaining('urlencoded'),
      });
    }
    const body = Readable.toWeb(Readable.from(Array(100).fill(Buffer.from('x'.repeat(10_000)))));
    expect((await (await fetch(new URL(url), { method: 'PUT', body, duplex: 'half' })).json()).body).toHaveLength(1e6);
  });

  test('a response has its place, separate cookies and a decoded body, also in a clone', async () => {
    const headers = { 'set-cookie': ['a=1', 'b=2'], 'content-encoding': 'gzip' };
    const { fetch, url } = await site({ '/é': (req) => req.reply(404, headers, gzipSync('text')), '/none': () => {} });
    const response = (await fetch(`${url}/redirect/302?to=/%C3%A9%23part`)).clone();
    expect(response).toMatchObject({ status: 404, ok: false, redirected: true, url: `${url}/%C3%A9` });
    expect([response.headers.getSetCookie(), await response.text()]).toEqual([['a=1', 'b=2'], 'text']);
    expect([(await fetch(`${url}/none`)).body, (await fetch(url, { method: 'HEAD' })).body]).toEqual([null, null]);
  });

  test.each([
    [301, 'POST', 'GET'],
    [302, 'PUT', 'PUT'],
    [303, 'PUT', 'GET'],
    [307, 'POST', 'POST'],
    [308, 'POST', 'POST'],
  ])('a %i turns %s into %s', async (status, method, then) => {
    const { fetch, url } = await site();
    const seen = await (await fetch(`${url}/redirect/${status}`, { method, body: 'text' })).json();
    expect(seen).toEqual(
      then === 'GET'
        ? { method: then, body: '' }
        : { method, body: 'text', length: '4', type: 'text/plain;charset=UTF-8' },
    );
  });

  test("credentials, the pool's own included, follow a redirect only within their origin", async () => {
    const [{ fetch, url }, other] = [await site({}, { headers: { authorization: 'secret' } }), await site()];
    const seen = async (to) => (await fetch(`${url}/redirect/307?to=${to}`, { headers: { cookie: 'a=1' } })).json();
    expect([await seen('/'), await seen(other.url)]).toEqual([
      { method: 'GET', body: '', authorization: 'secret', cookie: 'a=1' },
      { method: 'GET', body: '' },
    ]);
  });

  test("the pool's own decompress sets the limit", async () => {
    const zeros = (req) => req.reply(200, { 'content-encoding': 'gzip' }, gzipSync(Buffer.alloc(3e6)));
    const read = async (options) => {
      const { fetch, url } = await site({ '/zeros': zeros }, options);
      return (await fetch(`${url}/zeros`)).text().then(
        ({ length }) => length,
        ({ cause }) => cause.code,
      );
    };
    expect([await read({}), await read({ contentHandlers: [decompress({ maxRatio: Infinity })] })]).toEqual([
      'TOO_LARGE',
      3e6,
    ]);
  });

  test('what cannot be followed is a TypeError that says why', async () => {
    const { fetch, url } = await site({ '/loop': (req) => req.redirect('/loop') }, { retry: 0 });
    const body = new ReadableStream({ start: (controller) => controller.enqueue(Buffer.of(1)) });
    for (const [message, ...args] of [
      ['over 20 times', `${url}/loop`],
      ["redirect is 'error'", `${url}/loop`, { redirect: 'error' }],
      ['Only http:', `${url}/redirect/302?to=file:///a`],
      ['streamed body', `${url}/redirect/307`, { method: 'POST', body, duplex: 'half' }],
      ['ECONNREFUSED', `http://127.0.0.1:${(await closedPort()).port}`],
    ]) {
      expect(await failureOf(fetch(...args))).toMatchObject({
        name: 'TypeError',
        message: expect.stringContaining(message),
      });
    }
    expect((await fetch(`${url}/loop`, { redirect: 'manual' })).headers.get('location')).toBe('/loop');
  });

  test('an abort rejects with its reason, before the response and within it; a cancel reaches the server', async () => {
    const ends = [];
    const endless = (req, self) =>
      self.own(() => ends.push(1)) && req.streamEvents({ data: 'a' }).then(() => self.sleep(Infinity));
    const { fetch, url } = await site({ '/endless': endless });
    expect(await failureOf(fetch(url, { signal: AbortSignal.abort('early') }))).toBe('early');
    const abort = new AbortController();
    const text = (await fetch(`${url}/endless`, { signal: abort.signal })).text();
    abort.abort('late');
    expect(await failureOf(text)).toBe('late');
    await (await fetch(`${url}/endless`)).body.cancel();
    await eventually(() => ends).toHaveLength(2);
  });
});
