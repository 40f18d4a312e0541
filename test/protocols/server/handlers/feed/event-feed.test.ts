import { eventFeed, HttpError } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../../support/client.js';
import { takeLogs } from '../../../../support/logs.js';
import { gate } from '../../../../support/processes.js';
import { eventsOf, failing, journal, longFeed, unavailable } from './feeds.js';

const countOf = ({ count }) => ({ count });

onBothVersions(({ start, clientOf }) => {
  const serveFeed = (feed, options = {}) => start(eventFeed({ feed: () => feed, ...options }));

  test('a new reader gets the events so far and then the live ones, and nothing of the state', async () => {
    const feed = await journal();
    await feed.call('add', { text: 'two\nlines' });
    const reader = eventsOf(await serveFeed(feed, { retry: 250 }));
    expect(await reader.head).toMatchObject({ status: 200, headers: { 'content-type': 'text/event-stream' } });
    expect([await reader.next(), await reader.next()]).toEqual([
      ': open\nretry: 250',
      'id: 1\ndata: {"text":"two\\nlines"}',
    ]);
    await feed.call('add', 0);
    expect(await reader.next()).toBe('id: 2\ndata: 0');
  });

  test.each([
    ['/', { 'last-event-id': '2' }, 3],
    ['/?after=1', {}, 2],
    ['/?after=0', {}, 1],
    ['/?after=1', { 'last-event-id': '2' }, 3],
    ['/?after=1', { 'last-event-id': '' }, 2],
  ])('%s with %o begins at %i, with no snapshot', async (path, headers, first) => {
    const feed = await journal();
    await feed.call('add', 1, 2, 3);
    const reader = eventsOf(await serveFeed(feed, { snapshot: countOf }), path, headers);
    expect(await reader.next()).toBe(`id: ${first}\ndata: ${first}`);
  });

  test('a malformed id gets a 400 that says where it was', async () => {
    const client = await serveFeed(await journal());
    for (const id of ['x', '-1', '1.5', '1e3', '0x1', '9'.repeat(16)]) {
      expect([await client.ask('GET /', { 'last-event-id': id }), await client.ask(`GET /?after=${id}`)]).toMatchObject(
        [
          { status: 400, body: expect.stringContaining('last-event-id') },
          { status: 400, body: expect.stringContaining('?after=') },
        ],
      );
    }
  });

  test('the route refuses by an error or by a reply, and returning nothing is a fault', async () => {
    const client = await start({
      '/error': eventFeed({ feed: () => Promise.reject(new HttpError(403)) }),
      '/reply': eventFeed({ feed: (req) => req.reply(204) }),
      '/nothing': eventFeed({ feed: () => {} }),
    });
    const statuses = [];
    for (const path of ['/error', '/reply', '/nothing']) statuses.push((await client.ask(`GET ${path}`)).status);
    expect([statuses, takeLogs().length]).toEqual([[403, 204, 500], 1]);
  });

  test('events are mapped for each request, and the id of one that is left out goes with a comment', async () => {
    const feed = await journal();
    await feed.call('add', 'ann', 'bob', 'ann', 'bob');
    const event = async (to, req, seq) => (to === req.query.get('as') ? `${to} ${seq}` : undefined);
    const reader = eventsOf(await serveFeed(feed, { event, encode: String, keepAlive: 5 }), '/?as=ann');
    const blocks = [];
    while (!blocks.at(-1)?.includes('id: 4')) blocks.push(await reader.next());
    expect(blocks.filter((text) => text.includes('data'))).toEqual(['id: 1\ndata: ann 1', 'id: 3\ndata: ann 3']);
    expect([blocks.at(-1), await reader.block()]).toEqual([': keep-alive\nid: 4', ': keep-alive']);
  });

  test.each([
    ['is new', {}],
    ['is too far behind', { 'last-event-id': '1' }],
    ['is ahead of the feed', { 'last-event-id': '99' }],
  ])('a reader that %s gets a snapshot, and the events after it', async (_, headers) => {
    const feed = await journal({ retention: { events: 2 } });
    await feed.call('add', 1, 2, 3, 4, 5);
    const reader = eventsOf(await serveFeed(feed, { snapshot: countOf }), '/', headers);
    expect(await reader.next()).toBe('event: snapshot\nid: 5\ndata: {"count":5}');
    await feed.call('add', 6);
    expect(await reader.next()).toBe('id: 6\ndata: 6');
  });

  test.each([{}, { snapshot: () => undefined }])(
    'with %o, a reader that is too far behind is told so, and gets a 410 if it comes back',
    async (options) => {
      const feed = await journal({ retention: { events: 2 } });
      await feed.call('add', 1, 2, 3, 4, 5);
      const client = await serveFeed(feed, options);
      expect(await client.ask('GET /?after=1')).toMatchObject({
        status: 200,
        body: expect.stringMatching(/^: open\n\nevent: gone\nid: gone\ndata: ".*no longer kept.*"\n\n$/),
        isCut: false,
      });
      expect((await client.ask('GET /?after=1', { 'last-event-id': 'gone' })).status).toBe(410);
    },
  );

  test('the readers of an actor that is deleted are told so', async () => {
    const feed = await journal();
    await feed.call('add', 1);
    const reader = eventsOf(await serveFeed(feed));
    await reader.next();
    await feed.delete();
    expect([await reader.next(), await reader.next()]).toEqual([expect.stringMatching(/^event: gone/), undefined]);
  });

  test('HEAD gets the headers, and reads nothing', async () => {
    const feed = longFeed(5, 'x');
    const response = await (await serveFeed(feed)).ask('HEAD /');
    expect([response, feed.read]).toMatchObject([
      { status: 200, headers: { 'cache-control': 'no-store' }, body: '' },
      0,
    ]);
  });

  test('a client that leaves ends the read', async () => {
    const feed = longFeed(1, 'x');
    const reader = eventsOf(await serveFeed(feed));
    await reader.next();
    reader.leave();
    await feed.left;
    expect(takeLogs()).toEqual([]);
  });

  test('a drain ends each stream cleanly, even one that waits for its store', async () => {
    const asked = gate();
    const stuck = { events() {}, snapshot: () => new Promise(asked.open) };
    const client = await start({
      '/live': eventFeed({
        feed: () => longFeed(2, 'x'),
        event: (event, _req, seq) => (seq === 1 ? event : undefined),
      }),
      '/stuck': eventFeed({ feed: () => stuck, snapshot: countOf }),
    });
    const [live, waiting] = [eventsOf(client, '/live'), eventsOf(clientOf(client.server), '/stuck')];
    await Promise.all([live.next(), asked]);
    const stopped = client.server.stop();
    expect([await live.response(), await waiting.response()]).toMatchObject([
      { body: 'id: 2\n\n', isCut: false },
      { status: 200, isCut: false },
    ]);
    await stopped;
  });

  test('a store that fails delays the stream, which stays open and has no gap', async () => {
    const feed = await journal();
    const failures = [true, true, false, false, true];
    const reader = eventsOf(
      await serveFeed(
        failing(feed, () => failures.shift()),
        { snapshot: countOf },
      ),
    );
    expect(await reader.next()).toBe('event: snapshot\nid: 0\ndata: {"count":0}');
    await feed.call('add', 1, 2, 3);
    for (const seq of [1, 2, 3]) expect(await reader.next()).toBe(`id: ${seq}\ndata: ${seq}`);
    expect(failures).toEqual([]);
  });

  test('if the route meets a store that is down, EventSource gets an empty stream and other clients a 503', async () => {
    const client = await start(eventFeed({ feed: () => Promise.reject(unavailable()) }));
    expect([await client.ask('GET /', { accept: 'text/event-stream' }), await client.ask('GET /')]).toMatchObject([
      { status: 200, body: ': open\n\n', isCut: false },
      { status: 503 },
    ]);
  });

  test('a callback that throws cuts the stream, and is logged', async () => {
    const client = await serveFeed(longFeed(1, 1n));
    await client.ask('GET /').then(
      ({ isCut }) => expect(isCut).toBe(true),
      () => {},
    );
    expect(takeLogs()).toMatchObject([{ level: 'error', err: { message: expect.stringContaining('BigInt') } }]);
  });
});

test('an unknown option is refused by name', () => {
  expect(() => eventFeed({ feed() {}, snapshots: true })).toThrow('unknown option "snapshots"');
});
