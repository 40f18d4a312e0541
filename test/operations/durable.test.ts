import { Registry } from 'prom-client';
import { memoryStore } from 'remuda/durable';
import { observer } from 'remuda/observer';
import { prometheus } from 'remuda/prometheus';
import { expect, onTestFinished, test } from 'vitest';
import { counters, reload, take } from '../support/durable.js';
import { takeLogs } from '../support/logs.js';
import { opened } from '../support/peers.js';
import { eventually, running } from '../support/processes.js';
import { serve } from '../support/servers.js';

/** Makes one call that is retried, and one timer that fires a minute late and is set aside. */
async function troubled(type, given?) {
  const { store, actors, run, a } = await counters({
    type,
    store: given,
    timers: { bad: () => JSON.parse('{') },
    retry: { attempts: 1 },
  });
  store.failNextCommit('before');
  await a.call('add');
  await run('a', (turn) => {
    const { now } = Date;
    Date.now = () => now() - 60_000;
    turn.setTimer('bad', 1);
    Date.now = now;
  });
  await eventually(async () => (await take(actors.setAside())).length).toBe(1);
  await reload(actors);
  await a.call('get');
  takeLogs();
}

test('Prometheus gets loaded actors, commit times, retries, late timers and what was set aside', async () => {
  const registry = new Registry();
  const meter = prometheus({ registry });
  onTestFinished(() => meter[Symbol.dispose]());
  await troubled('metered');
  const lines = (await registry.metrics()).split('\n').map((line) => line.replace('remuda_durable_', ''));
  expect(lines).toEqual(
    expect.arrayContaining([
      'actors{type="metered"} 1',
      'set_aside{type="metered"} 1',
      'retries_total{type="metered",cause="store"} 1',
      expect.stringMatching(/^commit_duration_seconds_count{store="memoryStore",outcome="ok"} [23]$/),
      'commit_duration_seconds_count{store="memoryStore",outcome="STORE_UNAVAILABLE"} 1',
      'timer_lateness_seconds_bucket{le="30",type="metered"} 0',
      'timer_lateness_seconds_bucket{le="300",type="metered"} 1',
    ]),
  );
});

test('the observer shows the same', async () => {
  const server = await serve(observer({ localOnly: true }));
  // The observer keeps the commit times of every earlier test by the store's id, and under fake timers those are zero.
  await troubled('observed', await running(memoryStore({ id: 'observed-store' })));
  const [{ data }] = await take(opened(server).events('/?view={}'), 1);
  const { types, stores } = JSON.parse(data).durable;
  expect(types).toEqual([{ type: 'observed', actors: 1, waiting: 0, retries: 1, lateTimers: 1, setAside: 1 }]);
  expect(stores.find(({ store }) => store === 'observed-store').median).toBeGreaterThan(0);
});
