// No init or terminate that hangs holds anything up without a deadline and a log line.
import { actor, dynamicSupervisor, registry, sharedResource, supervisor } from 'remuda';
import { clusterNode } from 'remuda/cluster';
import { httpServer } from 'remuda/server';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { eventually, gate, KILLED, NORMAL, running, settled } from '../../support/processes.js';

const hang = () => new Promise(() => {});
const warnings = () => takeLogs().flatMap(({ level, text }) => (level === 'warn' ? text : []));
const oneWarning = (text) => [expect.stringContaining(text)];

function useFakeTimers() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
}

/** An actor whose first process hangs in `terminate`. */
function hangsOnce(definition = {}) {
  let starts = 0;
  return actor({
    init: (self) => ({ self, isFirst: starts++ === 0 }),
    casts: { finish: ({ self }) => self.finish(), crash: () => Promise.reject(new Error('on purpose')) },
    terminate: ({ isFirst }) => isFirst && hang(),
    ...definition,
  });
}

describe.each([
  ['pid.stop()', (pid) => pid.stop()],
  ['self.finish()', (pid) => pid.cast('finish')],
  ['a crash', (pid) => pid.cast('crash')],
])('a terminate that hangs after %s', (_, end) => {
  test.each([
    ['a supervisor', (child) => running(supervisor({ children: [child] }))],
    [
      'a dynamic supervisor',
      (child) => running(dynamicSupervisor({ child: () => child })).then((set) => set.startChild().then(() => set)),
    ],
    [
      'a singleton',
      async (child) => running(supervisor({ children: [(await running(clusterNode())).singleton(child)] })),
    ],
  ])('is cut, and %s restarts the child', async (_, start) => {
    useFakeTimers();
    const kind = hangsOnce();
    const name = kind.named('hangs');
    await start(kind.child({ name, shutdown: 10 }));
    const { pid } = name;
    end(pid);
    await vi.advanceTimersByTimeAsync(10);
    expect(await pid.exited).toEqual(KILLED);
    await eventually(() => name.pid?.alive).toBe(true);
    expect(warnings()).toEqual(oneWarning('its terminate held up its stop for over 10 ms'));
  });

  test("is cut, and a registry's key gets a new child", async () => {
    useFakeTimers();
    const kind = hangsOnce();
    const carts = await running(registry({ child: () => kind.child({ shutdown: 10 }) }));
    const first = await carts.getOrStart('a');
    end(first);
    await settled();
    const [second] = await Promise.all([carts.getOrStart('a'), vi.advanceTimersByTimeAsync(10)]);
    expect([second.alive, first.alive]).toEqual([true, false]);
    expect(warnings()).toEqual(oneWarning('terminate'));
  });
});

test('a transient child that stopped in order is not restarted because its terminate was cut', async () => {
  const tree = await running(supervisor({ children: [hangsOnce().child({ restart: 'transient', shutdown: 10 })] }));
  await (await tree.children())[0].pid.stop();
  expect([await tree.children(), warnings()]).toMatchObject([[{ status: 'stopped' }], oneWarning('terminate')]);
});

test.each([
  ['no supervisor', (kind) => kind.start()],
  ['brutal_kill', (kind) => kind.child({ shutdown: 'brutal_kill' }).start()],
  ['a registry of the bare actor', async (kind) => (await running(registry({ child: kind }))).getOrStart('a')],
])('with %s, a terminate has 5 s', async (_, start) => {
  const pid = await start(hangsOnce());
  useFakeTimers();
  pid.stop();
  await vi.advanceTimersByTimeAsync(4999);
  expect(pid.alive).toBe(true);
  await vi.advanceTimersByTimeAsync(1);
  expect([pid.alive, warnings()]).toEqual([false, oneWarning('5000 ms')]);
});

test("the deadline does not count the messages ahead of a stop, and 'infinity' turns it off", async () => {
  const busy = await actor({ init() {}, info: (_, ms, self) => self.sleep(ms) }).start();
  const slow = await actor({ init() {}, terminate: (_, __, self) => self.sleep(60_000) })
    .child({ shutdown: 'infinity' })
    .start();
  useFakeTimers();
  busy.send(60_000);
  const stopped = Promise.all([busy.stop(), slow.stop()]);
  await vi.advanceTimersByTimeAsync(60_000);
  expect(await stopped).toEqual([NORMAL, NORMAL]);
});

describe('an init that hangs', () => {
  const stuck = actor({ init: hang });
  const child = () => stuck.child({ id: 'stuck', shutdown: 10 });

  test.each([
    ['a shared resource', () => sharedResource({ open: hang, shutdown: 10 })],
    ['a supervisor', () => supervisor({ children: [child()] })],
    ['a singleton', async () => supervisor({ children: [(await running(clusterNode())).singleton(child())] })],
  ])('does not hold up the stop of %s', async (_, make) => {
    const handle = await make();
    const starting = handle.start().catch(({ code }) => code);
    await settled();
    await handle.stop();
    expect([await starting, warnings()]).toEqual(['EXITED', oneWarning('10 ms')]);
  });

  test('does not hold up pid.stop(), whether or not it has begun', async () => {
    for (const wait of [() => {}, settled]) {
      const name = stuck.named('stuck');
      const starting = stuck
        .child({ name, shutdown: 10 })
        .start()
        .catch(({ code }) => code);
      const pause = wait();
      if (pause) await pause;
      expect([await name.pid.stop(), await starting, warnings()]).toEqual([KILLED, 'EXITED', oneWarning('its init')]);
    }
  });

  test("does not hold up a listener's stop", async () => {
    const opened = gate();
    const web = httpServer({ host: '127.0.0.1', port: 0, routes: [], postListen: () => opened.open() ?? hang() });
    const starting = web.start().catch(({ code }) => code);
    await opened;
    useFakeTimers();
    await Promise.all([web.stop(), vi.advanceTimersByTimeAsync(5000)]);
    expect([await starting, warnings()]).toEqual(['EXITED', oneWarning('5000 ms')]);
  });

  test("frees a registry's key after 30 s", async () => {
    let starts = 0;
    const carts = await running(registry({ child: actor({ init: () => starts++ === 0 && hang() }) }));
    useFakeTimers();
    const failure = carts.getOrStart('a').catch(({ code }) => code);
    await vi.advanceTimersByTimeAsync(30_000);
    expect([await failure, warnings()]).toEqual(['START_FAILED', oneWarning('30000 ms to start')]);
    expect((await carts.getOrStart('a')).alive).toBe(true);
  });

  test.each([
    ['itself', (each) => each],
    ['its supervisor', (each) => supervisor({ children: [each] })],
  ])('has no limit at the first start, and 30 s in a restart of %s', async (_, wrap) => {
    const delays = [60_000, Infinity, 0];
    const slow = actor({ init: (self) => self.sleep(delays.shift()) });
    useFakeTimers();
    const [tree] = await Promise.all([
      supervisor({ children: [wrap(slow)] }).start(),
      vi.advanceTimersByTimeAsync(60_000),
    ]);
    (await tree.children())[0].pid.kill();
    await vi.advanceTimersByTimeAsync(30_010);
    expect([await tree.children(), warnings()]).toMatchObject([[{ status: 'running' }], oneWarning('to start')]);
    await tree.stop();
  });

  test('fails any start after the startTimeout that it was given', async () => {
    await expect(stuck.child({ startTimeout: 10 }).start()).rejects.toThrow('raise its startTimeout');
    expect(warnings()).toEqual(oneWarning('10 ms to start'));
  });
});
