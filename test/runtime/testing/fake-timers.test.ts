import fc from 'fast-check';
import { actor, dynamicSupervisor, spawn, supervisor, worker } from 'remuda';
import { probe, settle } from 'remuda/testing';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { backoffDelay } from '../../../runtime/supervisor/backoff.js';
import { takeLogs } from '../../support/logs.js';
import { gate, KILLED, NORMAL, running } from '../../support/processes.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const advance = (ms) => vi.advanceTimersByTimeAsync(ms);

test('sleep, sendAfter and receive timeouts follow the fake clock', async () => {
  const times = [];
  const began = Date.now();
  const pid = spawn(async (self) => {
    const waits = [
      () => self.sleep(1000),
      () => self.receive({ timeout: 60_000 }),
      () => self.sendAfter(2 ** 32, 1) && self.receive(),
    ];
    for (const wait of waits) await wait().then(() => times.push(Date.now() - began));
  });
  await advance(61_000 + 2 ** 32);
  expect([times, pid.alive, vi.getTimerCount()]).toEqual([[1000, 61_000, 61_000 + 2 ** 32], false, 0]);
});

test('processes that pass more messages than one slice allows need no fake tick', async () => {
  const pid = spawn(async (self) => {
    for (let n = 0; n < 300_000; n++) await (self.pid.send(n) ?? self.receive());
  });
  expect(await pid.exited).toEqual(NORMAL);
});

test('a slow turn ends no time slice, even if only setTimeout is fake', async () => {
  vi.useRealTimers();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  await settle();
  const order = [];
  const info = (_, n) => void (Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10) && order.push(n));
  const pid = await running(actor({ init() {}, info }));
  await settle();
  const polled = new Promise(setImmediate).then(() => order.push('the event loop'));
  for (const n of [1, 2, 3]) pid.send(n);
  await polled;
  expect(order).toEqual([1, 2, 3, 'the event loop']);
});

test('a call times out after 5 s, and a shutdown kills after 5 s', async () => {
  const tree = await supervisor({ children: [actor({ init() {}, calls: { hang: () => gate() } })] }).start();
  const [{ pid }] = await tree.children();
  const outcome = vi.fn();
  pid.call('hang').catch(outcome);
  const stopping = tree.stop();
  await advance(4999);
  expect([outcome.mock.calls, pid.alive]).toEqual([[], true]);
  await advance(1);
  await stopping;
  expect([outcome.mock.calls[0][0].code, await pid.exited, takeLogs().length]).toEqual(['CALL_TIMEOUT', KILLED, 1]);
});

test('restarts that are further apart than the period never add up', async () => {
  const tree = await running(
    supervisor({ maxRestarts: 1, period: 999, children: [worker({ run: (self) => self.sleep(1000) })] }),
  );
  await advance(10_000);
  expect(await tree.children()).toMatchObject([{ restarts: 10 }]);
});

test('an idle actor stops, and each message starts its time afresh', async () => {
  const terminate = vi.fn();
  const pid = await actor({ init() {}, info: (_, ms, self) => self.sleep(ms), terminate, idleTimeout: 1000 }).start();
  await advance(900);
  pid.send(5000);
  await advance(5990);
  expect(pid.alive).toBe(true);
  await advance(20);
  expect([await pid.exited, terminate.mock.calls.length]).toEqual([NORMAL, 1]);
});

test('an idle callback runs in place of the stop, once for each quiet spell', async () => {
  const idle = vi.fn();
  await running(actor({ init() {}, idle, idleTimeout: 1000 }));
  await advance(3500);
  expect(idle).toHaveBeenCalledTimes(3);
});

test('a probe still times out, in real time', async () => {
  const client = probe();
  await expect(client.next({ timeout: 1 })).rejects.toThrow('no message');
  client.stop();
});

describe.each([
  ['a supervisor', (child, options) => running(supervisor({ children: [child], ...options })), () => 'w'],
  [
    'a dynamic supervisor',
    async (child, options) => {
      const set = await running(dynamicSupervisor({ child: () => child, ...options }));
      return (await set.startChild()) && set;
    },
    (pid) => pid,
  ],
])('backoff under %s', (_, start, nameOf) => {
  const options = { maxRestarts: Infinity, backoff: { initial: 100, max: 1000, factor: 3, jitter: 0 } };

  test('waits grow to the most, and begin again once the child has stayed up', async () => {
    const starts = [];
    const began = Date.now();
    const run = (self) => self.sleep(starts.push(Date.now() - began) === 6 ? 2000 : 10);
    await start(worker({ run }), options);
    await advance(5000);
    const waits = starts.slice(1).map((time, index) => time - starts[index] - (index === 5 ? 2000 : 10));
    expect(waits).toEqual([100, 300, 900, 1000, 1000]);
    await advance(460);
    expect(starts[6] - starts[5] - 2000).toBe(100);
  });

  test('meanwhile the supervisor answers, and can call the restart off or be stopped', async () => {
    const run = vi.fn((self) => self.sleep(Infinity));
    const sets = [await start(worker({ id: 'w', run }), options), await start(worker({ id: 'w', run }), options)];
    const pids = await Promise.all(sets.map(async (set) => (await set.children())[0].pid));
    for (const pid of pids) pid.kill();
    expect(await sets[0].children()).toMatchObject([{ status: 'restarting', pid: undefined }]);
    await sets[0].stopChild(nameOf(pids[0]));
    await sets[1].stop();
    await advance(10_000);
    expect([run.mock.calls.length, (await sets[0].countChildren()).active]).toEqual([2, 0]);
  });
});

test("under rest_for_one, an earlier child's backoff takes over from a later one's", async () => {
  const log = [];
  const child = (id) => worker({ id, run: (self) => log.push(id) && self.sleep(Infinity) });
  const tree = await running(
    supervisor({ strategy: 'rest_for_one', backoff: { jitter: 0 }, children: [...'abc'].map(child) }),
  );
  const [a, b] = await tree.children();
  b.pid.kill();
  await advance(50);
  a.pid.kill();
  await advance(99);
  expect((await tree.children()).map(({ status }) => status)).toEqual(Array(3).fill('restarting'));
  await advance(1);
  await settle();
  expect(log.join('')).toBe('abcabc');
});

test('jitter only ever shortens a wait, by at most its share', () => {
  const share = fc.double({ min: 0, max: 1, noNaN: true });
  fc.assert(
    fc.property(fc.nat(2000), share, share, (failures, jitter, random) => {
      const options = { initial: 100, max: 30_000, factor: 2, jitter };
      const full = Math.min(100 * 2 ** failures, 30_000);
      expect(backoffDelay(options, failures, 0)).toBe(full);
      expect(backoffDelay(options, failures, 1)).toBeCloseTo(full * (1 - jitter));
      expect(backoffDelay(options, failures, random)).toBeLessThanOrEqual(full);
    }),
  );
});
