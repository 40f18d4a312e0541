// What every kind of child promises. A kind is `{ make, pidOf?, stop?, alreadyStarted? }`, where `make` gives a new child.
import { actor, dynamicSupervisor, supervisor } from 'remuda';
import { expect, onTestFinished, test } from 'vitest';
import { eventsOn, takeLogs } from './logs.js';
import { eventually, running, settled } from './processes.js';

const BACKOFF = { initial: 20, factor: 1, jitter: 0 };
const sibling = actor({ init() {} });

const statusOf = async (tree) => (await tree.children()).map(({ status }) => status);
const pidsOf = async (tree) => (await tree.children()).map(({ pid }) => pid);

/** Kills a process, and waits until its supervisor has heard. */
async function killIn(tree, pid) {
  pid.kill();
  await tree.children();
}

/** What holds for anything that can be among a supervisor's children. */
export function childContract({ make }) {
  test('a supervisor restarts it after a kill, and stops it', async () => {
    const tree = await running(supervisor({ children: [await make()] }));
    const [first] = await pidsOf(tree);
    await killIn(tree, first);
    const [second] = await pidsOf(tree);
    expect([second.alive, second === first]).toEqual([true, false]);
    await tree.stop();
    expect(second.alive).toBe(false);
  });

  test('stopChild calls off its restart, and restartChild starts it again', async () => {
    const tree = await running(supervisor({ backoff: { initial: 60_000 }, children: [await make()] }));
    const [{ id, pid }] = await tree.children();
    await killIn(tree, pid);
    expect(await statusOf(tree)).toEqual(['restarting']);
    await tree.stopChild(id);
    expect(await statusOf(tree)).toEqual(['stopped']);
    expect((await tree.restartChild(id)).alive).toBe(true);
  });

  test('it runs again after the supervisor above it is killed, at the cost of one restart', async () => {
    const restarts = eventsOn('supervisor:restart');
    const inner = supervisor({ children: [await make()] });
    const outer = await running(supervisor({ children: [inner] }));
    const [first] = await pidsOf(inner);
    await killIn(outer, inner.pid);
    await first.exited;
    expect([await statusOf(inner), restarts.length]).toEqual([['running'], 1]);
  });
}

/** What also holds for a child that is the handle on its process. */
export function handleContract(kind) {
  const { stop = (child) => child.stop(), alreadyStarted = 'START_FAILED' } = kind;
  const live = (child) => (child.pid?.alive ? child.pid : undefined);
  async function make() {
    const child = await kind.make();
    onTestFinished(async () => void (await stop(child)));
    return child;
  }
  childContract({ make });

  test('a second start makes no second process, and a start after a stop makes a new one', async () => {
    const child = await make();
    const outcomes = await Promise.allSettled([child.start(), child.start()]);
    const first = child.pid;
    expect(outcomes.map(({ reason }) => reason?.code ?? 'resolves')).toEqual(['resolves', alreadyStarted]);
    await stop(child);
    expect([first.alive, live(child)]).toEqual([false, undefined]);
    await child.start();
    expect(live(child)).toBeDefined();
  });

  test('a second supervisor cannot start it, and the first keeps it', async () => {
    const child = await make();
    const tree = await running(supervisor({ children: [child] }));
    await expect(supervisor({ children: [child] }).start()).rejects.toThrow('running already');
    expect(await pidsOf(tree)).toEqual([live(child)]);
  });

  test.each(['one_for_one', 'one_for_all'])(
    'stopped while it waits for a restart, it stays stopped (%s)',
    async (strategy) => {
      const child = await make();
      const tree = await running(supervisor({ strategy, backoff: BACKOFF, children: [child, sibling] }));
      await killIn(tree, child.pid);
      await stop(child);
      expect((await statusOf(tree))[0]).toBe('stopped');
      // The sibling's restart is due after the one that was called off.
      await eventually(async () => (await statusOf(tree))[1]).toBe('running');
      await killIn(tree, (await pidsOf(tree))[1]);
      await eventually(() => statusOf(tree)).toEqual(['stopped', 'running']);
      expect(live(child)).toBeUndefined();
    },
  );

  test('stopped before its supervisor hears of its crash, it costs no restart', async () => {
    const child = await make();
    const tree = await running(supervisor({ maxRestarts: 0, children: [child] }));
    child.pid.kill();
    await stop(child);
    expect([await statusOf(tree), live(child)]).toEqual([['stopped'], undefined]);
  });

  test('stopped while it waits for a restart, a dynamic supervisor forgets it', async () => {
    const child = await make();
    const set = await running(dynamicSupervisor({ backoff: BACKOFF, child: () => child }));
    await killIn(set, await set.startChild());
    await stop(child);
    await eventually(() => set.children()).toEqual([]);
    expect(live(child)).toBeUndefined();
  });

  test('stopped, it stays stopped when its supervisor is restarted, until restartChild', async () => {
    const child = await make();
    const inner = supervisor({ children: [child] });
    const outer = await running(supervisor({ children: [inner] }));
    await stop(child);
    await killIn(outer, inner.pid);
    const [{ id, status }] = await inner.children();
    expect([status, live(child)]).toEqual(['stopped', undefined]);
    await killIn(inner, await inner.restartChild(id));
    expect(await statusOf(inner)).toEqual(['running']);
  });

  test('started alone while it waits for a restart, it is left alone by its supervisor', async () => {
    const child = await make();
    const tree = await running(supervisor({ backoff: BACKOFF, children: [child, sibling] }));
    await killIn(tree, child.pid);
    await child.start();
    const { pid } = child;
    await killIn(tree, (await pidsOf(tree))[1]);
    await eventually(() => statusOf(tree)).toEqual(['stopped', 'running']);
    expect(live(child)).toBe(pid);
  });

  test('stopped during its start, it leaves no process', async () => {
    const child = await make();
    const starting = child.start().catch(() => {});
    const { pid } = child;
    await Promise.all([stop(child), starting]);
    await settled();
    expect([pid.alive, live(child)]).toEqual([false, undefined]);
    takeLogs();
  });
}
