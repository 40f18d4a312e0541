import { sendFeed, websocket } from 'remuda/server';
import { describe, expect, test } from 'vitest';
import { takeLogs } from '../../../../support/logs.js';
import { gate } from '../../../../support/processes.js';
import { serve } from '../../../../support/servers.js';
import { closing, wsClient, wsFrame } from '../../../../support/websocket.js';
import { failing, journal, longFeed } from './feeds.js';

describe.each(['HTTP/1.1', 'HTTP/2'])('%s', (version) => {
  async function connect(feed, options = {}, path = '/') {
    const handler = websocket({
      init: (req, ws) => sendFeed(ws, feed, { after: req.query.get('after'), ...options }),
      frame(sending, { data }, ws) {
        if (data === 'stop') sending.stop();
        return ws.send(JSON.stringify(data));
      },
    });
    const client = await wsClient(await serve(handler), version, { path });
    const say = (text) => client.write(wsFrame('text', text));
    return Object.assign(client, { say, json: async () => JSON.parse((await client.next()).text) });
  }

  test("events follow the client's number, beside the session's own frames, until the feed is stopped", async () => {
    const feed = await journal();
    await feed.call('add', 'a', 'b', 'c');
    const event = (letter, seq) => (letter === 'b' ? undefined : letter + seq);
    const client = await connect(feed, { event }, '/?after=1');
    expect(await client.json()).toEqual({ type: 'event', seq: 3, data: 'c3' });
    client.say('hello');
    expect(await client.json()).toBe('hello');
    await feed.call('add', 'd');
    expect(await client.json()).toEqual({ type: 'event', seq: 4, data: 'd4' });
    client.say('stop');
    expect(await client.json()).toBe('stop');
    await feed.call('add', 'e');
    client.say('last');
    expect(await client.json()).toBe('last');
  });

  test('a reader that is too far behind gets a snapshot, or else is told, and its session stays open', async () => {
    const feed = await journal({ retention: { events: 1 } });
    await feed.call('add', 1, 2, 3);
    const helped = await connect(feed, { snapshot: ({ count }) => count }, '/?after=1');
    const told = await connect(feed, {}, '/?after=1');
    expect([await helped.json(), await told.json()]).toEqual([{ type: 'snapshot', seq: 3, data: 3 }, { type: 'gone' }]);
    await feed.call('add', 4);
    told.say('open');
    expect([await helped.json(), await told.json()]).toEqual([{ type: 'event', seq: 4, data: 4 }, 'open']);
  });

  test('encode chooses the frame', async () => {
    const client = await connect(longFeed(1, 7), { encode: ({ seq, data }) => Buffer.of(seq, data) });
    expect(await client.next()).toMatchObject({ type: 'binary', bytes: Buffer.of(1, 7) });
  });

  test.each(['x', -1, 1.5, Number.NaN, [1], {}])('after: %o closes the session with 1008', async (after) => {
    const feed = longFeed(1, 'x');
    expect([await (await connect(feed, { after })).transcript(), feed.read]).toEqual([['close 1008'], 0]);
  });

  test('whichever reads of the store fail, each event arrives once and in order', async () => {
    const feed = await journal();
    await feed.call('add', ...Array(200).fill('x'));
    let [seed, hasFailed] = [20, false];
    const shouldFail = () => {
      seed = (seed * 48_271) % 0x7fff_ffff;
      hasFailed = !hasFailed && seed % 3 === 0;
      return hasFailed;
    };
    const client = await connect(failing(feed, shouldFail));
    for (let seq = 1; seq <= 200; seq++) expect((await client.json()).seq).toBe(seq);
  });

  test('the read ends with the session', async () => {
    const feed = longFeed(1, 'x');
    const client = await connect(feed);
    await client.next();
    client.write(closing(1000));
    await feed.left;
    expect([await client.transcript(), takeLogs()]).toEqual([['close 1000'], []]);
  });

  test('the session closes with 1001 if the actors stop, so that its client connects again', async () => {
    const feed = await journal();
    await feed.call('add', 1);
    const client = await connect(feed);
    await client.next();
    await feed.stop();
    client.write(wsFrame('pong', (await client.next()).bytes));
    expect(await client.transcript()).toEqual(['close 1001']);
  });

  test('a callback that throws crashes the session', async () => {
    const client = await connect(longFeed(1, 'x'), { event: () => Promise.reject(new Error('oops')) });
    expect([await client.transcript(), takeLogs()]).toMatchObject([['close 1011'], [{ err: { message: 'oops' } }]]);
  });

  test('a drain still waits for the answer to a frame, although events have been sent since', async () => {
    const [feed, asked] = [await journal(), gate()];
    const server = await serve(
      websocket({
        init: (_req, ws) => sendFeed(ws, feed),
        frame: (_state, _frame, _ws, self) => asked.open(self.pid),
        control: () => {},
      }),
    );
    const client = await wsClient(server, version);
    client.write(wsFrame('text', 'question'));
    const session = await asked;
    await feed.call('add', 1);
    await client.next();
    const stopped = server.stop();
    client.write(wsFrame('pong', (await client.next()).bytes), wsFrame('ping'));
    expect((await client.next()).type).toBe('pong');
    session.send('answer');
    expect(await client.transcript()).toEqual(['text answer', 'close 1001']);
    client.write(closing(1001));
    client.socket.end();
    await stopped;
  });
});
