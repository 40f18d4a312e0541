import { expect, test } from 'vitest';
import { addTo, counted, rolled, stopped } from '../support/counters.js';
import { tempFile } from '../support/files.js';
import { opened } from '../support/peers.js';
import { demo } from '../support/program.js';

/** The first `count` events of a counter, each as its id and its data. */
async function eventsOf({ url }, count, headers = {}) {
  let text = '';
  for await (const piece of (await fetch(`${url}/counters/a/events`, { headers })).body) {
    text += Buffer.from(piece);
    const events = Array.from(text.matchAll(/^id: (.*)\ndata: (.*)\n\n/gm), ([, id, data]) => [+id, +data]);
    if (events.length >= count) return events;
  }
}

async function join(server, query = '') {
  const ws = opened(server).websocket(`/ws/chat${query}`);
  await ws.next();
  const text = async () => (await ws.next()).frame.data;
  async function nextOf(type) {
    let message = JSON.parse(await text());
    while (message.type !== type) message = JSON.parse(await text());
    return message;
  }
  return { ws, text, nextOf };
}

test('a counter, its events and its idempotency keys survive kill -9', async () => {
  const env = { DATA_DIR: tempFile('data') };
  const first = await demo({ env });
  expect([await counted(first, 'a'), await addTo(first, 'a', 'k'), await addTo(first, 'a')]).toEqual([0, 1, 2]);
  first.child.kill('SIGKILL');
  await first.exited;

  const second = await demo({ env });
  expect([await addTo(second, 'a', '"k"'), await addTo(second, 'b', 'k'), await addTo(second, 'a')]).toEqual([1, 1, 3]);
  expect(await eventsOf(second, 3)).toEqual([1, 2, 3].map((n) => [n, n]));
  expect(await eventsOf(second, 1, { 'last-event-id': '2' })).toEqual([[3, 3]]);
});

test('any text is a key of its own, and one that is too long gets a 400', async () => {
  const server = await demo();
  const keys = ['a', 'A', 'a ', 'a/b', 'a\nb', "'; drop table actors; --", '__proto__', '🐎', '%', '1', '"1"'];
  for (const key of keys) expect([key, await addTo(server, encodeURIComponent(key))]).toEqual([key, 1]);
  const long = `${server.url}/counters/${'k'.repeat(2000)}`;
  const responses = [await fetch(long), await fetch(long, { method: 'POST' }), await fetch(`${long}/events`)];
  expect(responses.map(({ status }) => status)).toEqual([400, 400, 400]);
  expect(await stopped(server)).toMatchObject({ code: 0, stderr: '' });
});

test('two demos on one folder count together, and each streams what the other adds', async () => {
  const env = { DATA_DIR: tempFile('data') };
  const servers = await Promise.all([demo({ env }), demo({ env })]);
  const heard = eventsOf(servers[0], 41);
  const values = await Promise.all(
    Array.from({ length: 40 }, (_, index) => addTo(servers[index % 2], 'a', `k${index}`)),
  );
  expect([new Set(values).size, await addTo(servers[1], 'a')]).toEqual([40, 41]);
  expect(await heard).toEqual(Array.from({ length: 41 }, (_, index) => [index + 1, index + 1]));
});

test('through a roll, each addition is applied once', async () => {
  const server = await demo({ env: { WORKERS: '2' } });
  const values = await rolled(server, (client, index) => addTo(server, 'a', `${client}-${index}`));
  expect(values.toSorted((a, b) => a - b)).toEqual(values.map((_, index) => index + 1));
  expect([await counted(server, 'a'), await stopped(server)]).toMatchObject([values.length, { code: 0 }]);
});

test('the chat keeps its history through a killed room, a roll and a restart, and a plain client sees none of it', async () => {
  const env = { DATA_DIR: tempFile('data'), WORKERS: '2' };
  const first = await demo({ env });
  async function say(server, text) {
    const { ws, nextOf } = await join(server, '?history');
    const line = JSON.stringify({ name: 'Ann', text });
    ws.send(line);
    while ((await nextOf('event')).data !== line);
  }
  await say(first, 'one');
  await fetch(`${first.url}/room`, { method: 'DELETE' });
  await say(first, 'two');
  await rolled(first);
  await say(first, 'three');
  await stopped(first);

  const second = await demo({ env: { ...env, WORKERS: '' } });
  const [plain, page] = [await join(second), await join(second, '?history&after=1')];
  plain.ws.send('four');
  expect(await plain.text()).toBe('four');
  for (const text of ['two', 'three', 'four']) expect((await page.nextOf('event')).data).toContain(text);
});

test('a page is told who is present, who is renamed and who leaves', async () => {
  const server = await demo();
  const ann = await join(server, '?history&name=Ann');
  await ann.nextOf('join');
  const bob = await join(server, '?history&name=Bob');
  expect([await bob.nextOf('join'), await bob.nextOf('join')]).toMatchObject([{ name: 'Ann' }, { name: 'Bob' }]);
  const { id } = await ann.nextOf('join');
  bob.ws.send('{"name":"Rob"}');
  bob.ws.send('not JSON');
  expect([await ann.nextOf('update'), await ann.nextOf('leave')]).toMatchObject([{ id, name: 'Rob' }, { id }]);
});
