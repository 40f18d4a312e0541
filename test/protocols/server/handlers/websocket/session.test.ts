import { isDown } from 'remuda';
import { HttpError, requestKey, websocket } from 'remuda/server';
import { expect, test, vi } from 'vitest';
import { onBothVersions } from '../../../../support/client.js';
import { holdTimers } from '../../../../support/clock.js';
import { takeLogs } from '../../../../support/logs.js';
import { eventually, gate, puppet, settled } from '../../../../support/processes.js';
import { ask } from '../../../../support/raw-client.js';
import { serve } from '../../../../support/servers.js';
import { closing, HANDSHAKE, wsClient, wsFrame } from '../../../../support/websocket.js';

const PATIENT = { idleGrace: 30_000, timeout: 60_000 };

onBothVersions(({ version, clientOf }) => {
  /** A session that runs each message as a function, and echoes each frame. */
  async function session(definition = {}, { options = {}, ...more } = {}) {
    const [begun, ends] = [gate(), []];
    const handler = websocket({
      init: (_, ws, self) => begun.open({ ws, self, pid: self.pid }) ?? 'state',
      frame: (_, { data }, ws) => ws.send(data),
      info: (_, step, ws, self) => step(ws, self),
      terminate: (state, reason, { by, code }) => ends.push(`${state} ${reason.detail ?? reason.kind} ${by} ${code}`),
      ...definition,
    });
    const client = await wsClient(
      await serve({ 'GET /:room?': handler }, { goawayInitialTimeout: 0, ...options }),
      version,
      more,
    );
    const inner = client.isAccepted && !definition.init ? await begun : {};
    return Object.assign(client, inner, { ended: () => inner.pid.exited.then(settled).then(() => ends) });
  }

  test('the handshake agrees a protocol, carries presets, and loses no frame that came with it', async () => {
    const user = requestKey('user');
    const client = await session(
      {
        protocols: ['v3', 'v2', 'v1'],
        upgrade: (req) => req.setRespCookie('a', 'b') ?? req.set(user, 'ann'),
        init: (req, ws, self) => ws.send([req.params.room, req.get(user), ws.protocol, self.pid.label].join()),
      },
      {
        path: '/r',
        headers: { 'sec-websocket-protocol': 'v1, v2' },
        early: wsFrame('text', 'early').toString('latin1'),
      },
    );
    const accept = version === 'HTTP/1.1' ? 's3pPLMBiTxaQ9kYGzzhZRbK+xOo=' : undefined;
    expect(
      ['sec-websocket-accept', 'sec-websocket-protocol', 'set-cookie'].map((name) => client.headers[name]?.toString()),
    ).toEqual([accept, 'v2', 'a=b; Path=/']);
    expect([(await client.next()).text, (await client.next()).text]).toEqual(['r,ann,v2,websocket', 'early']);
  });

  test.each([
    [{}, { origin: 'https://a' }, true],
    [{}, { origin: 'https://a:8443' }, 403],
    [{}, { origin: 'https://evil.example' }, 403],
    [{}, { origin: 'null' }, 403],
    [{ origins: ['https://b'] }, { origin: 'https://b' }, true],
    [{ origins: '*' }, { origin: 'null' }, true],
    [{ origins: async () => true }, { origin: 'https://b' }, 403],
    [{ upgrade: () => Promise.reject(new HttpError(401)) }, {}, 401],
    [{ upgrade: (req) => req.reply(404) }, {}, 404],
    [{ upgrade: () => ({ protocol: 'b' }) }, { 'sec-websocket-protocol': 'a, b' }, true],
    [{}, { 'sec-websocket-version': '8' }, 426],
  ])('with %o, a request with %o gets %s', async (definition, headers, outcome) => {
    const client = await session(definition, { headers });
    expect(client.isAccepted || client.status).toBe(outcome);
  });

  test('a plain request gets a 426', async () => {
    expect((await clientOf((await session()).server).ask('GET /')).status).toBe(426);
  });

  test('it monitors and is monitored, and its name reaches it', async () => {
    const other = await puppet();
    const client = await session({
      info: (_, message, ws, self) => (isDown(message) ? ws.close(4000, 'é'.repeat(99)) : self.monitor(message)),
    });
    const watcher = await puppet();
    watcher.monitor(client.pid);
    client.pid.send(other.pid);
    other.pid.kill();
    expect(await client.next()).toMatchObject({
      code: 4000,
      bytes: Buffer.concat([Buffer.of(15, 160), Buffer.from('é'.repeat(61))]),
    });
    client.write(wsFrame('text', 'too late'), closing(4000));
    expect([await client.readToEnd(), await watcher.receive()]).toMatchObject([
      '',
      { type: 'DOWN', reason: { kind: 'normal' } },
    ]);
  });

  test.each([
    ['the client closes', (client) => client.write(closing(1001)), 1001, 'normal client 1001', 0],
    ['the client breaks a rule', (client) => client.write(wsFrame(3)), 1002, 'protocol_error server 1002', 0],
    ['it finishes', ({ self }) => self.finish(), 1000, 'normal server 1000', 0],
    ['it throws', ({ pid }) => pid.send(() => undefined.field), 1011, 'error server 1011', 1],
    ['it sends what is no message', ({ pid }) => pid.send((ws) => ws.send({})), 1011, 'error server 1011', 1],
    ['it is killed', ({ pid }) => pid.kill(), 1011, 'killed server 1011', 0],
    ['a link is killed', ({ self }) => self.spawnLink(gate).kill(), 1011, 'killed server 1011', 0],
  ])('when %s it closes alone, and terminate runs once', async (_, end, code, ending, reports) => {
    const client = await session();
    const beside = await wsClient(client.server, version);
    end(client);
    expect([await client.transcript(), await client.readToEnd(), await client.ended()]).toEqual([
      [`close ${code}`],
      '',
      [`state ${ending}`],
    ]);
    beside.write(wsFrame('text', 'still here'));
    expect([(await beside.next()).text, takeLogs().length]).toEqual(['still here', reports]);
  });

  test('an init that throws closes with 1011', async () => {
    const client = await session({ init: () => undefined.field });
    expect([await client.transcript(), takeLogs()]).toMatchObject([['close 1011'], [{ route: 'GET /:room?' }]]);
  });

  test('frames that came before the client vanished are handled, and then it is a 1006', async () => {
    const [texts, go] = [[], gate()];
    const client = await session({ frame: (_, { data }) => go.then(() => texts.push(data)) });
    client.write(wsFrame('text', 'a'), wsFrame('text', 'b'));
    client.socket.end(go.open);
    expect([await client.ended(), texts]).toEqual([['state closed client 1006'], ['a', 'b']]);
  });

  test('one that is stuck in a callback still ends once its socket has closed', async () => {
    const client = await session({ closeTimeout: 5 });
    client.pid.send(gate);
    client.leave();
    expect([await client.ended(), client.self.signal.aborted]).toEqual([[expect.stringMatching(/ 1006$/)], true]);
  });

  test('a client that does not answer a close is cut', async () => {
    const client = await session({ closeTimeout: 5 });
    client.ws.close();
    expect([await client.transcript(), await client.ended()]).toEqual([['close 1000'], ['state normal server 1000']]);
  });

  test('a client is pinged, and cut once it stops answering', async () => {
    const [controls, pass] = [[], holdTimers()];
    const client = await session({ pingInterval: 60_000, control: (_, { type }) => controls.push(type) });
    async function pinged() {
      vi.advanceTimersByTime(60_000);
      expect((await client.next()).type).toBe('ping');
    }
    for (const count of [1, 2]) {
      await pinged();
      client.write(wsFrame('pong'));
      await eventually(() => controls).toHaveLength(count);
    }
    await pinged();
    pass(60_000);
    expect([await client.ended(), controls]).toEqual([['state timeout server 1006'], ['pong', 'pong']]);
  });

  test('a busy handler pauses reads, and then gets every frame in order', async () => {
    const go = gate();
    let [count, isSent] = [0, false];
    const client = await session({
      frame: (_, { data }, ws) => go.then(() => data[0] === count++ % 256 && count === 512 && ws.send('all')),
    });
    client.socket.write(
      Buffer.concat(Array.from({ length: 512 }, (_, n) => wsFrame('binary', Buffer.alloc(1 << 16, n)))),
      () => {
        isSent = true;
      },
    );
    for (let turn = 0; turn < 100; turn++) await settled();
    expect(isSent).toBe(false);
    go.open();
    expect((await client.next()).text).toBe('all');
  });

  test('a client that pings and does not read is held back, not buffered for', async () => {
    const client = await session();
    client.socket.pause();
    client.write(Buffer.concat(Array(200_000).fill(wsFrame('ping', 'x'.repeat(125)))));
    await eventually(() => client.ws.socket.isReading).toBe(false);
    expect(client.ws.socket.unsent).toBeLessThan(400_000);
    client.leave();
  });

  /** Reads up to the ping that begins a graceful close, and returns the pong that answers it. */
  async function lastPong(client) {
    const { type, bytes } = await client.next();
    expect(type).toBe('ping');
    return wsFrame('pong', bytes);
  }

  test.each(['drain', 'stop'])(
    'a %s tells the handler, answers what was on its way, and closes with 1001',
    async (how) => {
      const texts = [];
      const client = await session({
        drain: async (_, ws) => ws.send('bye'),
        frame: (_, { data }, ws) => texts.push(data) && ws.send(data),
        control: (_, { type }) => texts.push(type),
      });
      const done = client.server[how](PATIENT);
      expect((await client.next()).text).toBe('bye');
      client.write(wsFrame('text', 'in flight'), await lastPong(client), wsFrame('text', 'behind the pong'));
      expect(await client.transcript()).toEqual(['text in flight', 'close 1001']);
      client.write(wsFrame('text', 'crossing'), closing(1001));
      client.socket.end();
      expect([await client.ended(), texts, (await done)?.forced ?? []]).toEqual([
        ['state drain server 1001'],
        ['in flight'],
        [],
      ]);
    },
  );

  test.each([
    ['has never answered a frame', {}, false, ['first', 'crossing']],
    ["has lateFrames: 'handle'", { lateFrames: 'handle' }, true, ['first', 'crossing']],
    ["has lateFrames: 'drop'", { lateFrames: 'drop' }, false, ['first']],
  ])('the frames that cross the close, of a session that %s', async (_, options, answers, expected) => {
    const texts = [];
    const client = await session({
      ...options,
      frame: (_, { data }, ws) => texts.push(data) && answers && ws.send(data),
    });
    client.write(wsFrame('text', 'first'));
    await eventually(() => texts).toEqual(['first']);
    const drained = client.server.drain({ idleGrace: 0 });
    await client.transcript();
    client.write(wsFrame('text', 'crossing'), closing(1001));
    client.socket.end();
    expect([(await drained).forced, texts]).toEqual([[], expected]);
  });

  test('a drain waits for a reply that comes as a message from another process', async () => {
    const asked = gate();
    const client = await session({ frame: asked.open });
    const drained = client.server.drain(PATIENT);
    client.write(wsFrame('text'), await lastPong(client));
    await asked.then(settled);
    client.pid.send((ws) => ws.send('answer'));
    expect(await client.transcript()).toEqual(['text answer', 'close 1001']);
    client.leave();
    await drained;
  });

  test('waitUntil holds a drain beyond its grace', async () => {
    const [begun, work, told] = [gate(), gate(), gate()];
    const frame = (_state, _frame, ws) => begun.open(ws.waitUntil(work.then(() => ws.send('done'))));
    const client = await session({ frame, drain: told.open, closeTimeout: 1 });
    client.write(wsFrame('text'));
    await begun;
    const drained = client.server.drain({ idleGrace: 0 });
    await told.then(() => client.self.sleep(20)).then(work.open);
    expect([await client.transcript(), (await drained).forced]).toEqual([['text done', 'close 1001'], []]);
  });

  test('finish answers what was on its way before it closes, and refuses a code that cannot be sent', async () => {
    const client = await session();
    expect(() => client.ws.finish(1005)).toThrow();
    client.ws.finish(4000);
    client.write(wsFrame('text', 'in flight'), await lastPong(client));
    expect(await client.transcript()).toEqual(['text in flight', 'close 4000']);
  });

  test('finish closes after closeTimeout if neither the pong nor the work arrives', async () => {
    const client = await session({ closeTimeout: 20 });
    client.ws.waitUntil(gate());
    client.ws.finish();
    expect(await client.transcript()).toEqual(['ping closing', 'close 1000']);
  });

  test('a drain waits for a callback that is slower than closeTimeout', async () => {
    const begun = gate();
    const frame = (_state, _frame, ws, self) => begun.open() ?? self.sleep(30).then(() => ws.send('done'));
    const client = await session({ frame, closeTimeout: 1 });
    client.write(wsFrame('text'), wsFrame('text'));
    await begun;
    const drained = client.server.drain({ idleGrace: 0 });
    expect([await client.transcript(), (await drained).forced]).toEqual([['text done', 'text done', 'close 1001'], []]);
  });

  test('a drain tells all at once, closes them in turn across the spread, and cuts one that never answers', async () => {
    const log = [];
    const note = (what) => () => log.push([what, performance.now()]);
    const first = await session(
      { drain: note('told'), terminate: note('ended'), closeTimeout: 1 },
      { options: { lingerTimeout: 0 } },
    );
    const clients = [first, await wsClient(first.server, version), await wsClient(first.server, version)];
    const began = performance.now();
    const drained = first.server.drain({ spread: 600, idleGrace: 0 });
    expect(await Promise.all(clients.map((client) => client.transcript()))).toEqual(Array(3).fill(['close 1001']));
    expect((await drained).forced).toEqual([]);
    expect([log.slice(0, 3).map(([what]) => what), log.at(-1)[1] - began >= 399]).toEqual([
      Array(3).fill('told'),
      true,
    ]);
  });
});

test.each([
  ['GET', { 'sec-websocket-key': 'short' }, 400],
  ['GET', { 'content-length': '1' }, 400],
  ['GET', { connection: 'keep-alive' }, 426],
  ['POST', {}, 405],
])('RFC 6455 §4.2.1: %s with %o gets a %i', async (method, changes, status) => {
  const headers = { connection: 'upgrade', upgrade: 'WebSocket', ...HANDSHAKE, ...changes };
  const lines = Object.entries(headers).map((pair) => pair.join(': '));
  expect((await ask(await serve(websocket({})), `${method} /`, ...lines)).status).toBe(status);
});

test('a mistyped option is refused by name', () => {
  expect(() => websocket({ origins: ['example.org'], backlog: { cap: 1 } })).toThrow(/"origins.0".*"backlog.cap"/);
});
