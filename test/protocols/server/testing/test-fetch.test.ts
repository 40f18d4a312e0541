import { processCount } from 'remuda';
import { compress, route } from 'remuda/server';
import { testFetch, testServer } from 'remuda/server/testing';
import { settle } from 'remuda/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { takeLogs } from '../../../support/logs.js';
import { gate } from '../../../support/processes.js';
import { hello } from '../../../support/servers.js';

test('it takes a handler, a route, routes or options, and a path, a URL or a Request', async () => {
  const user = route('GET /users/:id', (req) => req.reply(200, req.params.id));
  const responses = [
    await testFetch(hello),
    await testFetch(user, '/users/1'),
    await testFetch([user], new URL('http://a.example/users/2')),
    await testFetch({ port: 8080, tls: {}, routes: [user] }, new Request('http://a.example/users/3')),
  ];
  expect(await Promise.all(responses.map((response) => response.text()))).toEqual(['hello', '1', '2', '3']);
  expect(responses[1].url).toBe('http://localhost/users/1');
});

test('bad input is refused, and leaves nothing running', async () => {
  await expect(testFetch(undefined)).rejects.toThrow('takes a handler, routes');
  await expect(testFetch({ routes: [], rotes: [] })).rejects.toThrow('"rotes"');
  await expect(testFetch(hello, '/', { client: 'me' })).rejects.toThrow('an IP address');
  await expect(testFetch(hello, 'users')).rejects.toThrow(TypeError);
});

describe.each(['http1', 'http2'])('%s', (protocol) => {
  const serving = (handler, options = {}) => ({ routes: [route('/*', handler)], protocols: [protocol], ...options });

  test('the test chooses the client, the host and the scheme', async () => {
    const who = serving((req) => req.replyJson(200, [req.client.address, req.host, req.scheme, req.version]));
    const version = protocol === 'http1' ? 'HTTP/1.1' : 'HTTP/2';
    const chosen = await testFetch(who, 'https://shop.example/', { client: '2001:db8::7' });
    expect(await chosen.json()).toEqual(['2001:db8::7', 'shop.example', 'https', version]);
    expect(await (await testFetch(who)).json()).toEqual(['127.0.0.1', 'localhost', 'http', version]);
  });

  test('a crash is a 500, and a redirect is not followed', async () => {
    expect((await testFetch(serving(() => JSON.parse('{')))).status).toBe(500);
    expect(takeLogs()).toHaveLength(1);
    const moved = await testFetch(serving((req) => req.reply(302, { location: '/b' }, '')));
    expect([moved.status, moved.headers.get('location')]).toEqual([302, '/b']);
  });

  test('bodies stream both ways', async () => {
    const echo = async (req) => {
      req.streamReply(200);
      for await (const piece of req.body) await req.streamBody(piece);
    };
    const { readable, writable } = new TransformStream();
    const writer = writable.getWriter();
    writer.write(Buffer.from('a'));
    const reader = (await testFetch(serving(echo), '/', { method: 'POST', body: readable })).body.getReader();
    expect(Buffer.from((await reader.read()).value).toString()).toBe('a');
    writer.write(Buffer.from('b'));
    expect(Buffer.from((await reader.read()).value).toString()).toBe('b');
    writer.close();
    expect((await reader.read()).done).toBe(true);
  });

  test('a large body arrives whole, and one that is never read leaves no process', async () => {
    const body = 'x'.repeat(900_000);
    const echo = async (req) => req.reply(200, { 'content-type': 'text/plain' }, await req.text());
    const response = await testFetch(serving(echo, { streamHandlers: [compress()] }), '/', { method: 'PUT', body });
    expect((await response.text()) === body).toBe(true);
    expect((await testFetch(serving(echo), '/', { method: 'PUT', body })).status).toBe(200);
  });

  test('under fake timers, a cut response rejects, and no timer or process is left', async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const stall = (req, self) => {
      req.streamReply(200);
      return self.sleep(Infinity);
    };
    const response = await testFetch(serving(stall, { inactivityTimeout: 3_600_000 }));
    const outcome = expect(response.text()).rejects.toThrow(TypeError);
    await vi.advanceTimersByTimeAsync(3_600_001);
    await outcome;
    expect(await (await testFetch(serving(hello))).text()).toBe('hello');
    await settle();
    expect([vi.getTimerCount(), processCount()]).toEqual([0, 0]);
  });

  test('cancelling an endless body, or stopping the server, ends its handler', async () => {
    const ended = [gate(), gate()];
    const endless = serving(async (req, self) => {
      self.own(ended[req.qs].open);
      req.streamReply(200);
      while (true) await req.streamBody(Buffer.alloc(65_536));
    });
    await (await testFetch(endless, '/?0')).body.cancel();
    const server = await testServer(endless);
    const response = await server.fetch('/?1');
    await server.stop();
    await Promise.all(ended);
    await expect(response.text()).rejects.toThrow(TypeError);
    await expect(server.fetch('/')).rejects.toThrow('has stopped');
  });

  test('one server takes several requests at once, and a handler may work on after its response', async () => {
    const [second, finished] = [gate(), gate()];
    const { fetch, stop } = await testServer(
      serving(async (req) => {
        if (req.path === '/first') await second;
        else second.open();
        req.reply(200, req.path);
      }),
    ).then((server) => ({ fetch: server.fetch, stop: () => server.stop() }));
    const texts = await Promise.all(['/first', '/second'].map(async (path) => (await fetch(path)).text()));
    expect(texts).toEqual(['/first', '/second']);
    await stop();
    await testFetch(serving((req, self) => req.reply(204) ?? self.sleep(5).then(finished.open)));
    await finished;
  });
});
