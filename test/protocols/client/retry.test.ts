import { Readable } from 'node:stream';
import { clientPool } from 'remuda/client';
import { describe, expect, test } from 'vitest';
import { block, data, END_HEADERS, END_STREAM, frame, goaway, headers, reset, word } from '../../support/frames.js';
import { onBothProtocols, opened, QUICK, scriptedServer } from '../../support/peers.js';
import { eventually, mailOf, puppet, running, settled } from '../../support/processes.js';
import { serve } from '../../support/servers.js';

const OK = 'HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok';
const ok = (id) => Buffer.concat([headers(id, { ':status': 200 }, 0), data(id, 'ok', END_STREAM)]);
const outcome = (stream) =>
  stream.body().then(String, ({ code, processed, retrySafe }) => `${code} ${processed} ${retrySafe}`);

describe('HTTP/1.1', () => {
  /** A connection that has served one request, and has just been sent another. */
  async function reused(method, options?) {
    const server = await scriptedServer();
    const connection = opened(server);
    const [first, peer] = [connection.get('/').body(), await server.accept()];
    await peer.request();
    peer.send(OK);
    await first;
    const result = outcome(connection.request(method, '/', options));
    await peer.request();
    return { server, peer, result };
  }

  test.each(['end', 'resetAndDestroy'])(
    'when a reused connection meets %s, an idempotent request is sent again',
    async (close) => {
      const { server, peer, result } = await reused('PUT', { body: 'body' });
      peer.socket[close]();
      const second = await server.accept();
      expect(await second.readUntil('body')).toMatch(/^PUT /);
      second.send(OK);
      expect(await result).toBe('ok');
    },
  );

  test('a reset that is read with the end of one response loses no request behind it', async () => {
    // With its head it fills one read exactly, so Node reads again in the same turn.
    const full = `HTTP/1.1 200 OK\r\ncontent-length: 65494\r\n\r\n${'x'.repeat(65_494)}`;
    const server = await scriptedServer();
    const connection = opened(server);
    const [, result] = ['/1', '/2'].map((path) => outcome(connection.get(path)));
    const first = await server.accept();
    await first.request();
    first.socket.write(full, () => first.socket.resetAndDestroy());
    const second = await server.accept();
    expect(await second.request()).toMatch(/^GET \/2 /);
    second.send(OK);
    expect(await result).toBe('ok');
  });

  test('but only once', async () => {
    const { server, peer, result } = await reused('GET');
    peer.socket.end();
    const second = await server.accept();
    await second.request();
    second.socket.end();
    expect([await result, server.sockets.size]).toEqual(['CONNECTION_LOST maybe true', 2]);
  });

  test.each([
    ['a POST', 'POST', {}, '', 'CONNECTION_LOST maybe false'],
    ['a streamed body', 'PUT', { body: Readable.from(['a']) }, '', 'CONNECTION_LOST maybe true'],
    ['one whose head had begun', 'GET', {}, 'HTTP/1.1 2', 'CONNECTION_LOST yes false'],
    ['one whose body had begun', 'GET', {}, OK.slice(0, -1), 'CONNECTION_LOST yes false'],
    ['one with a malformed answer', 'GET', {}, 'HTTP/1.1 200 OK\r\nno colon\r\n\r\n', 'PROTOCOL_ERROR yes false'],
    ['one with a switch that it never asked for', 'GET', {}, 'HTTP/1.1 101 A\r\n\r\n', 'PROTOCOL_ERROR yes false'],
  ])('%s is not sent again', async (_, method, options, answer, expected) => {
    const { server, peer, result } = await reused(method, options);
    await settled();
    peer.socket.end(answer);
    expect([await result, server.sockets.size]).toEqual([expected, 1]);
  });

  test('bytes that answer nothing never pass for the next response', async () => {
    const server = await scriptedServer();
    const connection = opened(server);
    const [results, peer] = [[1, 2].map(() => outcome(connection.post('/'))), await server.accept()];
    await peer.request();
    peer.send(OK + OK.replace('ok', 'no'));
    const second = await server.accept();
    await second.request();
    second.send(OK);
    expect(await Promise.all(results)).toEqual(['ok', 'ok']);
  });
});

describe('HTTP/2', () => {
  async function begin(options = {}) {
    const server = await scriptedServer();
    return { server, connection: opened(server, { protocols: ['http2'], ...options }) };
  }

  test('after GOAWAY accepted streams finish, and unprocessed ones are sent again if their body can be', async () => {
    const owner = await puppet();
    const { server, connection } = await begin({ owner: owner.pid });
    const streams = [{}, { body: 'whole' }, { body: Readable.from(['streamed']) }].map((options) =>
      connection.post('/', options),
    );
    const [results, first] = [streams.map(outcome), await server.acceptFrames()];
    await first.next('DATA', 5);
    first.send(goaway(1));
    const second = await server.acceptFrames();
    expect(String((await second.next('DATA', 1)).payload)).toBe('whole');
    second.send(ok(1));
    first.send(ok(1));
    expect(await Promise.all(results)).toEqual(['ok', 'ok', 'CONNECTION_LOST no true']);
    expect(await mailOf(owner)).toMatchObject([
      { type: 'up' },
      { type: 'down', killed: [], unprocessed: streams.slice(1) },
      { type: 'up' },
    ]);
    await first.closed;
  });

  test('one whose response had begun is not, whatever a GOAWAY says', async () => {
    const { server, connection } = await begin();
    const [result, peer] = [outcome(connection.get('/')), await server.acceptFrames()];
    await peer.next('HEADERS');
    peer.send(headers(1, { ':status': 200 }, 0), goaway(0));
    expect(await result).toBe('CONNECTION_LOST yes false');
  });

  test.each([
    [['REFUSED_STREAM'], 'ok'],
    [['REFUSED_STREAM', 'REFUSED_STREAM'], 'RESET no true'],
    [['INTERNAL_ERROR'], 'RESET maybe false'],
  ])('a POST that meets %s ends in %s', async (codes, expected) => {
    const { server, connection } = await begin();
    const [result, peer] = [outcome(connection.post('/')), await server.acceptFrames()];
    for (const code of codes) peer.send(reset((await peer.next('HEADERS')).id, code));
    if (expected === 'ok') peer.send(ok((await peer.next('HEADERS')).id));
    expect(await result).toBe(expected);
  });

  test("requests past the server's limit on streams wait their turn", async () => {
    const { server, connection } = await begin();
    const [results, peer] = [
      [1, 2, 3].map(() => outcome(connection.get('/'))),
      await server.acceptFrames({ streams: 2 }),
    ];
    await peer.next('HEADERS', 3);
    await peer.sync();
    expect([peer.take('HEADERS', 5), connection.info()]).toMatchObject([[], { active: 2, queued: 1 }]);
    peer.send(ok(1));
    await peer.next('HEADERS', 5);
    peer.send(ok(3), ok(5));
    expect(await Promise.all(results)).toEqual(['ok', 'ok', 'ok']);
  });

  test.each([
    [
      'a short body',
      [headers(1, { ':status': 200, 'content-length': 3 }, 0), data(1, 'ok', END_STREAM)],
      'BAD_RESPONSE yes false',
    ],
    ['a broken frame', [frame('PING', 0, 1, '12345678')], 'PROTOCOL_ERROR maybe true'],
    ['a reset behind a whole response', [ok(1), reset(1, 'NO_ERROR')], 'ok'],
  ])('%s ends in its outcome', async (_, frames, expected) => {
    const { server, connection } = await begin();
    const [result, peer] = [outcome(connection.get('/', { streaming: true })), await server.acceptFrames()];
    await peer.next('HEADERS');
    peer.send(...frames);
    expect(await result).toBe(expected);
  });

  test('RFC 9113 §8.4: a push for another host is cancelled', async () => {
    const { server, connection } = await begin({ enablePush: true });
    const [stream, peer] = [connection.get('/'), await server.acceptFrames()];
    await peer.next('HEADERS');
    const promise = block({ ':method': 'GET', ':scheme': 'http', ':authority': 'other', ':path': '/' });
    peer.send(frame('PUSH_PROMISE', END_HEADERS, 1, word(2), promise), ok(1));
    expect([(await peer.next('RST_STREAM', 2)).code, (await stream.next()).type]).toEqual(['CANCEL', 'response']);
  });
});

onBothProtocols(({ protocol }) => {
  test('while the server drains and returns again and again, every POST is served exactly once', async () => {
    const served = [];
    const handler = async (req) => req.reply(200, String(served.push(await req.text())));
    let server = await serve(handler);
    const { port } = server;
    const pool = await running(clientPool({ ...QUICK, retry: Infinity, protocols: [protocol], maxConnections: 4 }));
    const work = Array.from({ length: 8 }, async (_, worker) => {
      for (let n = 0; n < 150; n++) await pool.post(`http://127.0.0.1:${port}/`, { body: `${worker} ${n}` }).body();
    });
    for (const mark of [100, 400]) {
      await eventually(() => served.length).toBeGreaterThan(mark);
      await server.drain({ idleGrace: 10_000 });
      server = await serve(handler, { port });
    }
    await Promise.all(work);
    expect([served.length, new Set(served).size]).toEqual([1200, 1200]);
  });
});

test('a request whose second attempt is refused may still have been processed in its first', async () => {
  const server = await scriptedServer();
  const connection = opened(server, { protocols: ['http2'] });
  const first = await server.acceptFrames();
  await connection.up();
  const result = outcome(connection.get('/'));
  await first.next('HEADERS');
  first.socket.destroy();
  const second = await server.acceptFrames();
  await second.next('HEADERS');
  second.send(goaway(0));
  expect(await result).toBe('CONNECTION_LOST maybe true');
});
