import { group } from 'remuda';
import { loop, websocket } from 'remuda/server';
import { describe, expect, test } from 'vitest';
import { onBothVersions } from '../../../support/client.js';
import { eventsOn } from '../../../support/logs.js';
import { eventually, gate, settled } from '../../../support/processes.js';
import { serve } from '../../../support/servers.js';
import { wsClient, wsFrame } from '../../../support/websocket.js';

const LIMIT = 1 << 20;
const numbered = (n) => String(n).padEnd(1024);

onBothVersions(({ version, clientOf }) => {
  /** A client of either kind of handler that has stopped reading. `resume` reads the numbers that it then gets. */
  const KINDS = {
    async websocket(init, backlog) {
      const client = await wsClient(
        await serve(websocket({ init: (_req, _ws, self) => init(self), backlog, closeTimeout: Infinity })),
        version,
      );
      client.socket.pause();
      return async function* resume() {
        client.socket.resume();
        for (let frame = await client.next(); frame.type === 'text'; frame = await client.next())
          yield Number(frame.text);
        client.leave();
      };
    },
    async loop(init, backlog) {
      const info = (_, text, req) => void req.streamBody(text);
      const exchange = clientOf(
        await serve(loop({ init: (req, self) => req.streamReply(200) ?? init(self), info, backlog })),
      ).open('GET /', {}, false);
      exchange.out.end();
      return async function* resume() {
        for (let text = '', piece = ''; piece !== undefined; piece = await exchange.read().catch(() => {})) {
          for (text += piece; text.length >= 1024; text = text.slice(1024)) yield Number(text.slice(0, 1024));
        }
      };
    },
  };

  describe.each(Object.keys(KINDS))('a %s whose client does not read', (kind) => {
    /** Sends until the limit is reached. */
    async function overflowing(policy) {
      const [begun, events] = [gate(), eventsOn('backlog:overflow')];
      const resume = await KINDS[kind](begun.open, { limit: LIMIT, policy, patience: 0 });
      const { pid } = await begun;
      let [sent, wait] = [0, undefined];
      for (; events.length === 0 && sent < 100_000; sent++) {
        wait = pid.send(numbered(sent));
        if (sent % 32 === 0) await settled();
      }
      expect(events).toMatchObject([{ pid, policy, peer: { address: '127.0.0.1' } }]);
      expect(events[0].size).toBeLessThan(LIMIT * 1.2);
      return { pid, sent, wait, resume, events };
    }

    async function readUpTo(last, numbers) {
      const all = [];
      for await (const n of numbers) if (all.push(n) && n === last) break;
      expect(all.every((n, index) => index === 0 || n > all[index - 1])).toBe(true);
      return all;
    }

    test('is closed at the limit', async () => {
      const { pid, sent, resume } = await overflowing('close');
      expect((await readUpTo(-1, resume())).length).toBeLessThan(sent);
      expect(await pid.exited).toEqual({ kind: 'shutdown', detail: 'overflow' });
    });

    test('or misses messages, with one event, until it has caught up', async () => {
      const { pid, sent, resume, events } = await overflowing('drop');
      for (let n = 0; n < 5000; n++) expect(pid.send(numbered(sent))).toBeUndefined();
      const reading = readUpTo(1e6, resume());
      await eventually(() => pid.mailbox.size).toBe(0);
      pid.send(numbered(1e6));
      expect([(await reading).slice(-2), events.length]).toEqual([[sent - 2, 1e6], 1]);
    });

    test('or makes senders wait, and misses nothing', async () => {
      const { sent, wait, resume } = await overflowing('wait');
      expect(await Promise.race([wait, settled().then(() => 'waiting')])).toBe('waiting');
      expect([(await readUpTo(sent - 1, resume())).length, await wait]).toEqual([sent, undefined]);
    });
  });

  test.each(['close', 'wait'])(
    'under %s, speakers that await a broadcast to each other all get everything',
    async (policy) => {
      const room = group(['speakers', version, policy]);
      const backlog = { limit: 100_000, policy, patience: Infinity };
      const server = await serve(
        websocket({
          init: (_req, _ws, self) => room.join(self.pid),
          frame: (_, { data }) => room.broadcast(data),
          backlog,
        }),
      );
      const clients = [
        await wsClient(server, version),
        await wsClient(server, version),
        await wsClient(server, version),
      ];
      const heard = clients.map(async (client) => {
        client.write(...Array(30).fill(wsFrame('text', 'x'.repeat(60_000))));
        let count = 0;
        while (count < 90 && (await client.next()).type === 'text') count++;
        return count;
      });
      expect(await Promise.all(heard)).toEqual([90, 90, 90]);
    },
  );

  test('a burst that the client has had no chance to read costs it nothing', async () => {
    const begun = gate();
    const resume = await KINDS.websocket(begun.open, { limit: 10_000 });
    const { pid } = await begun;
    for (let n = 0; n < 10_000; n++) pid.send(numbered(n));
    let count = 0;
    for await (const n of resume()) if (n !== count++ || count === 10_000) break;
    expect(count).toBe(10_000);
  });

  test.each([
    [0, 'close 1008'],
    [2000, 'close 1000'],
  ])('with a patience of %i, a handler that sends far past the limit ends in %s', async (patience, last) => {
    const flood = (_, ws) => {
      for (let n = 0; n < 100; n++) ws.send(numbered(n));
      ws.close();
    };
    const client = await wsClient(
      await serve(websocket({ init: flood, backlog: { limit: 70_000, patience } })),
      version,
    );
    expect((await client.transcript()).at(-1)).toBe(last);
  });
});
