import { actor, startApplication, supervisor } from 'remuda';
import { httpServer, route } from 'remuda/server';
import { expect, test } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { eventually, gate, SHUTDOWN } from '../../support/processes.js';
import { ask, rawClient } from '../../support/raw-client.js';
import { LOOPBACK } from '../../support/servers.js';

test('every listener closes its port before any is waited for, and the other children stop last', async () => {
  const order = [];
  const [entered, release] = [gate(), gate()];
  const slow = async (req) => {
    entered.open();
    await release;
    order.push('answered');
    req.reply(200, 'slow');
  };
  const [first, second] = [1, 2].map(() => httpServer({ ...LOOPBACK, routes: [route('/', slow)] }));
  const store = actor({ init() {}, terminate: () => order.push('store stopped') });
  const app = await startApplication({ children: [first, supervisor({ children: [second] }), store] });
  const response = ask(second, 'GET /');
  await entered;

  const stopping = app.stop();
  for (const listener of [first, second]) {
    await eventually(() =>
      rawClient(listener).then(
        ({ socket }) => socket.destroy() && 'open',
        ({ code }) => code,
      ),
    ).toBe('ECONNREFUSED');
  }
  release.open();
  expect((await response).body).toBe('slow');
  expect(await stopping).toMatchObject({ reason: SHUTDOWN, drains: [{ forced: [] }, { forced: [] }] });
  expect(await app.stopped).toBe(await stopping);
  expect(order).toEqual(['answered', 'store stopped']);
});

test('a stopped or failed application leaves no listener on the process', async () => {
  const count = () =>
    ['SIGTERM', 'unhandledRejection', 'uncaughtExceptionMonitor'].map((e) => process.listenerCount(e));
  const before = count();
  const app = await startApplication({ children: [], beforeStop: () => Promise.reject(new Error('hook')) });
  expect(count()).toEqual(before.map((n) => n + 1));
  await app.stop();
  expect(takeLogs()).toMatchObject([{ text: expect.stringContaining('beforeStop hook failed') }]);
  const failing = actor({ init: () => Promise.reject(new Error('no')) });
  await expect(startApplication({ children: [failing] })).rejects.toThrow('no');
  await expect(startApplication({ children: [], drain: { timout: 1 } })).rejects.toThrow('"drain.timout"');
  expect(count()).toEqual(before);
});
