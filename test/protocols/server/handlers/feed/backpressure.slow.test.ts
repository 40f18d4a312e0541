import { eventFeed, sendFeed, websocket } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../../support/client.js';
import { eventsOn } from '../../../../support/logs.js';
import { eventually } from '../../../../support/processes.js';
import { serve } from '../../../../support/servers.js';
import { wsClient, wsFrame } from '../../../../support/websocket.js';
import { eventsOf, journal, levelledOff, longFeed } from './feeds.js';

/** 40 MB in all, which is several times what the kernel buffers. */
const [LENGTH, EVENT] = [4000, 'x'.repeat(10_000)];

async function longJournal() {
  const feed = await journal();
  for (let batch = 0; batch < 100; batch++) await feed.call('add', ...Array(1000).fill('event'));
  return feed;
}

onBothVersions(({ start, version }) => {
  async function connect(feed, backlog) {
    const init = (_req, ws) => sendFeed(ws, feed);
    const frame = (_state, { data }, ws) => ws.send(data);
    return wsClient(await serve(websocket({ init, frame, backlog })), version);
  }

  /** Reads until `last`, or until the session closes. It fails on a gap. */
  async function readEvents(client, last) {
    const others = [];
    let seq = 0;
    while (seq < last) {
      const { text, code } = await client.next();
      if (code !== undefined) return { seq, code };
      if (text[0] !== '{') others.push(text);
      else if (JSON.parse(text).seq !== ++seq) throw new Error(`Event ${seq} is missing`);
    }
    return { seq, others };
  }

  test('an event stream replays 100,000 events in order', async () => {
    const feed = await longJournal();
    const reader = eventsOf(await start(eventFeed({ feed: () => feed })));
    let seq = 0;
    while (seq < 100_000 && (await reader.next()) === `id: ${seq + 1}\ndata: "event"`) seq++;
    expect(seq).toBe(100_000);
  });

  test('an event stream reads no further than its client, and continues when the client does', async () => {
    const feed = longFeed(LENGTH, EVENT);
    const reader = eventsOf(await start(eventFeed({ feed: () => feed })));
    await reader.head;
    expect(await levelledOff(() => feed.read)).toBeLessThan(LENGTH / 2);
    for (let seq = 1; seq <= LENGTH; seq++) expect((await reader.next()).slice(0, 20)).toContain(`id: ${seq}\n`);
  });

  test.each(['close', 'drop', 'wait'])(
    "under %s, a replay far over the limit reaches a healthy client, and so do the session's own frames",
    async (policy) => {
      const overflows = eventsOn('backlog:overflow');
      const client = await connect(await longJournal(), { policy, limit: 100_000 });
      client.write(wsFrame('text', 'hello'));
      expect([await readEvents(client, 100_000), overflows]).toEqual([{ seq: 100_000, others: ['hello'] }, []]);
    },
  );

  test('under close, a client that stalls gets every event up to a 1008', async () => {
    const overflows = eventsOn('backlog:overflow');
    const client = await connect(longFeed(LENGTH, EVENT), { limit: 200_000, patience: 0 });
    client.socket.pause();
    await eventually(() => overflows).toMatchObject([{ policy: 'close' }]);
    client.socket.resume();
    expect([await readEvents(client, LENGTH), overflows[0].size < 220_000]).toMatchObject([{ code: 1008 }, true]);
  });

  test.each(['drop', 'wait'])('under %s, the feed waits for a client that stalls, and has no gap', async (policy) => {
    const feed = longFeed(LENGTH, EVENT);
    const client = await connect(feed, { policy, limit: 1000, patience: 0 });
    client.socket.pause();
    expect(await levelledOff(() => feed.read)).toBeLessThan(LENGTH / 2);
    client.socket.resume();
    expect(await readEvents(client, LENGTH)).toEqual({ seq: LENGTH, others: [] });
  });
});
