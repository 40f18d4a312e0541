import { once } from 'node:events';
import { Hono } from 'hono';
import { setCookie } from 'hono/cookie';
import { streamSSE } from 'hono/streaming';
import { fetchHandler } from 'remuda/server';
import { expect, test } from 'vitest';
import { httpClient } from '../../../../support/client.js';
import { takeLogs } from '../../../../support/logs.js';
import { eventually, gate } from '../../../../support/processes.js';
import { hello } from '../../../../support/servers.js';
import { inBothModes } from './modes.js';

inBothModes(({ start }) => {
  test('Hono routes, reads JSON and forms, and sets cookies apart', async () => {
    const app = new Hono()
      .post('/json/:id', async (c) => {
        setCookie(c, 'a', '1', { expires: new Date(0) });
        setCookie(c, 'b', '2');
        const { address } = c.env.req.peer;
        return c.json({ id: c.req.param('id'), q: c.req.query('q'), body: await c.req.json(), address }, 201);
      })
      .post('/form', async (c) => c.text(await (await c.req.parseBody()).file.text()));
    const client = await start(fetchHandler(app.fetch));
    const { status, headers, body } = await client.ask('POST /json/7?q=%C3%A9', {}, '[1]');
    expect([status, JSON.parse(body)]).toEqual([201, { id: '7', q: 'é', body: [1], address: '127.0.0.1' }]);
    expect(headers['set-cookie']).toEqual(['a=1; Path=/; Expires=Thu, 01 Jan 1970 00:00:00 GMT', 'b=2; Path=/']);
    expect(headers['content-length']).toBe(String(Buffer.byteLength(body)));
    const form = '--b\r\ncontent-disposition: form-data; name="file"; filename="a"\r\n\r\ntext\r\n--b--\r\n';
    expect((await client.ask('POST /form', { 'content-type': 'multipart/form-data; boundary=b' }, form)).body).toBe(
      'text',
    );
    expect((await client.ask('GET /missing')).status).toBe(404);
  });

  test('a Blob in memory is sent with its length', async () => {
    const client = await start(fetchHandler(() => new Response(new Blob(['text']))));
    expect(await client.ask('GET /')).toMatchObject({ headers: { 'content-length': '4' }, body: 'text' });
  });

  test('both bodies stream: a piece comes back before the next is sent', async () => {
    const client = await start(fetchHandler((request) => new Response(request.body)));
    const exchange = client.open('POST /');
    for (const piece of ['one', 'two']) {
      exchange.out.write(piece);
      expect(String(await exchange.read())).toBe(piece);
    }
    exchange.end({});
    expect((await exchange.response()).isCut).toBe(false);
  });

  test('a client that does not read holds the stream back, and one that leaves cancels it and aborts', async () => {
    const [cancelled, aborted] = [gate(), gate()];
    let pulls = 0;
    const endless = (request) => {
      request.signal.onabort = () => aborted.open(request.signal.reason.name);
      const pull = (controller) => ++pulls < 1000 && controller.enqueue(new Uint8Array(1 << 20));
      return new Response(new ReadableStream({ pull, cancel: cancelled.open }));
    };
    const client = await start({ '/': fetchHandler(endless), '/hello': hello });
    const exchange = client.open('GET /', {}, false);
    exchange.out.end();
    await exchange.head;
    const other = httpClient(client.server);
    for (let round = 0; round < 100; round++) await other.ask('GET /hello');
    expect(pulls).toBeLessThan(64);
    exchange.leave();
    await cancelled;
    expect(await aborted).toBe('AbortError');
  });

  test('a body that has arrived can be read after the response, and one that has not says so', async () => {
    const reads = [];
    async function accept(request, { req, self }) {
      if (req.bodyLength !== undefined) await eventually(() => req.body.trailers).toBeDefined();
      reads.push(self.pid.exited.then(() => request.text()).catch(({ code }) => code));
      return new Response(null, { status: 202 });
    }
    const client = await start(fetchHandler(accept));
    await client.ask('POST /', {}, 'text');
    await client.open('POST /').head;
    expect(await Promise.all(reads)).toEqual(['text', 'BAD_READ']);
  });

  test('the signal aborts for a client that leaves before any response', async () => {
    const [begun, aborted] = [gate(), gate()];
    const client = await start(
      fetchHandler(
        ({ signal }) =>
          begun.open() ??
          once(signal, 'abort')
            .then(aborted.open)
            .then(() => signal.throwIfAborted()),
      ),
    );
    const exchange = client.open('POST /');
    await begun;
    exchange.leave();
    expect((await aborted)[0].type).toBe('abort');
  });

  test('it does not abort for a response that ends, a HEAD, a crash, or a connection that closes afterwards', async () => {
    const signals = [];
    const answers = {
      '/whole': () => new Response('text'),
      '/none': () => new Response(null, { status: 204 }),
      '/endless': () => new Response(new ReadableStream()),
      '/crash': () => Promise.reject(new Error('on purpose')),
    };
    const client = await start(
      fetchHandler(({ url, signal }) => signals.push(signal) && answers[new URL(url).pathname]()),
    );
    const statuses = [];
    for (const line of ['GET /whole', 'GET /none', 'HEAD /endless', 'GET /crash'])
      statuses.push((await client.ask(line)).status);
    client.close();
    await client.server.waitForConnections('==', 0);
    expect([statuses, signals.map(({ aborted }) => aborted)]).toEqual([[200, 204, 200, 500], Array(4).fill(false)]);
    expect(takeLogs()).toHaveLength(1);
  });

  test('a stream that fails halfway cuts the response, and what is no Response is a clear error', async () => {
    const failed = gate();
    const pull = (controller) => failed.then(() => controller.error(new Error('on purpose')));
    const client = await start({
      '/': fetchHandler(() => new Response(new ReadableStream({ pull }))),
      '/text': fetchHandler(() => 'text'),
    });
    expect([(await client.ask('GET /text')).status, (await client.ask('TRACE /')).status]).toEqual([500, 501]);
    const exchange = client.open('GET /', {}, false);
    exchange.out.end();
    await exchange.head;
    failed.open();
    expect((await exchange.response()).isCut).toBe(true);
    expect(takeLogs().map(({ err }) => err.message)).toEqual([
      expect.stringContaining('must return a Response'),
      'on purpose',
    ]);
  });

  test("a drain ends Hono's event stream cleanly", async () => {
    const app = new Hono().get('/', (c) =>
      streamSSE(c, (stream) =>
        stream.writeSSE({ data: 'one' }).then(() => new Promise((resolve) => stream.onAbort(resolve))),
      ),
    );
    const client = await start(fetchHandler(app.fetch));
    const exchange = client.open('GET /', { accept: 'text/event-stream' }, false);
    exchange.out.end();
    expect(String(await exchange.read())).toBe('data: one\n\n');
    const drained = client.server.drain({ idleGrace: 0 });
    expect([(await exchange.response()).isCut, (await drained).forced]).toEqual([false, []]);
  });
});
