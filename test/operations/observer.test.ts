import { actor, registry } from 'remuda';
import { observer } from 'remuda/observer';
import { expect, test } from 'vitest';
import { describeWork } from '../../operations/observer/text.js';
import { httpClient } from '../support/client.js';
import { takeLogs } from '../support/logs.js';
import { follow } from '../support/observer.js';
import { gate, puppet, running } from '../support/processes.js';
import { ask, rawClient } from '../support/raw-client.js';
import { serve } from '../support/servers.js';

const LOCAL = { host: 'localhost' };

test('it refuses to be mounted with no word on who may see it', () => {
  for (const options of [undefined, {}, { localOnly: false, allowKill: true }])
    expect(() => observer(options)).toThrow('authorize(req), or localOnly');
});

test.each([
  [{}, 200],
  [{ host: '127.0.0.1:1', origin: 'http://127.0.0.1:1' }, 200],
  [{ 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'document' }, 200],
  [{ host: 'rebound.example' }, 403],
  [{ host: '127.0.0.1.example' }, 403],
  [{ 'x-forwarded-for': '192.0.2.1' }, 403],
  [{ origin: 'http://other.example' }, 403],
  [{ origin: 'null' }, 403],
  [{ 'sec-fetch-site': 'same-site', 'sec-fetch-dest': 'iframe' }, 403],
])('localOnly answers %j with %i', async (headers, status) => {
  const client = httpClient(await serve(observer({ localOnly: true })));
  expect((await client.ask('GET /', { ...LOCAL, ...headers })).status).toBe(status);
});

test('localOnly looks through a PROXY header', async () => {
  const client = await rawClient(await serve(observer({ localOnly: true }), { proxyHeader: true }));
  expect(
    (await client.ask('PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\nGET / HTTP/1.1\r\nhost: localhost\r\n\r\n')).status,
  ).toBe(403);
});

test('authorize guards the page, its stream and a kill, and only true lets in', async () => {
  const { pid } = await puppet();
  const client = httpClient(
    await serve(observer({ allowKill: true, authorize: async (req) => JSON.parse(req.headers.key) })),
  );
  for (const line of ['GET /', 'GET /?view={}', `DELETE /?id=${pid.id}`]) {
    for (const key of ['false', '"yes"']) expect((await client.ask(line, { key })).status).toBe(403);
  }
  expect((await client.ask(`DELETE /?id=${pid.id}`, { key: 'true', origin: 'http://other.example' })).status).toBe(403);
  expect([pid.alive, (await client.ask('GET /?view=[', { key: 'true' })).status]).toEqual([true, 400]);
  expect([(await client.ask(`DELETE /?id=${pid.id}`, { key: 'true' })).status, pid.alive]).toEqual([204, false]);
  expect(takeLogs()).toMatchObject([{ level: 'warn', text: expect.stringContaining('killed from the observer') }]);
});

test('it is read-only by default', async () => {
  const { pid } = await puppet();
  const client = httpClient(await serve(observer({ localOnly: true })));
  expect([(await client.ask(`DELETE /?id=${pid.id}`)).status, pid.alive]).toEqual([405, true]);
});

test('it shows the progress of a drain, and is the last to leave', async () => {
  const [begun, go] = [gate(), gate()];
  const server = await serve({ '/': observer({ localOnly: true }), '/slow': () => begun.open() ?? go });
  const slow = ask(server, 'GET /slow');
  const next = follow(server);
  await Promise.all([begun, next()]);
  const drained = server.drain({ idleGrace: 0 });
  await next();
  expect((await next()).listeners).toMatchObject([{ status: 'draining', allConnections: 2, drain: { limit: 20_000 } }]);
  go.open();
  expect([(await slow).status, (await drained).forced]).toEqual([204, []]);
});

test("it shows a child's key, and its state only if asked to, without its secrets", async () => {
  const init = () => {
    const state = {
      price: 5,
      card: '4111',
      user: { name: 'u7', apiKey: 'k-1' },
      bids: new Map([['token', 't-1']]),
      all: Array(1e5).fill(0),
    };
    return Object.defineProperty(Object.assign(state, { state }), 'lazy', {
      enumerable: true,
      get: () => JSON.parse('{'),
    });
  };
  const formatState = (state) =>
    Object.defineProperties({}, { ...Object.getOwnPropertyDescriptors(state), card: {}, state: {} });
  const lots = await running(registry({ child: actor({ init, formatState }) }));
  const view = { selected: (await lots.getOrStart('vase-17')).id, find: 'vase' };
  const [hidden, shown] = await Promise.all(
    [false, true].map(async (showState) => follow(await serve(observer({ localOnly: true, showState })), view)()),
  );
  expect([hidden.rows, hidden.selected.state]).toMatchObject([[{ work: 'vase-17' }], undefined]);
  expect(shown.selected.state).toMatch(/price: 5.*name: 'u7', apiKey: \[hidden\].*… more.*lazy: \[getter\]/s);
  expect(JSON.stringify(shown.selected)).not.toMatch(/'4111'|k-1|t-1/);
});

test('a count among the details has its name, and is left out if it is 0', () => {
  expect(describeWork({ key: 7, type: 'cart', actors: 3, waiting: 0, shard: 0 })).toBe(
    '7 · cart · actors: 3 · shard: 0',
  );
});
