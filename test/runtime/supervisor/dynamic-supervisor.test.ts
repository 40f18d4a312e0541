import { actor, dynamicSupervisor, processInfo, supervisor, worker } from 'remuda';
import { expect, test, vi } from 'vitest';
import { fakeClock } from '../../support/clock.js';
import { takeLogs } from '../../support/logs.js';
import { gate, KILLED, running, SHUTDOWN, settled } from '../../support/processes.js';

const holder = actor({
  init: async (_, value, start = () => {}, end = () => {}) => ({ value, started: await start(), end }),
  calls: { get: (state) => state.value },
  terminate: (state) => state.end(),
});

test('a child is restarted with its own arguments, and a stopped one is forgotten', async () => {
  const set = await running(dynamicSupervisor({ child: holder }));
  const [a, b] = await Promise.all([set.startChild('a'), set.startChild('b')]);
  a.kill();
  await set.stopChild(b);
  const [{ pid, ...rest }, ...others] = await set.children();
  expect([await pid.call('get'), processInfo(pid).restarts, others, await b.exited]).toEqual(['a', 1, [], SHUTDOWN]);
  expect(rest).toEqual({ id: 'actor', status: 'running', type: 'worker', restart: 'permanent', restarts: 1 });
  expect(await set.countChildren()).toEqual({ specs: 1, active: 1, workers: 1, supervisors: 0 });
  await expect(set.stopChild(b)).rejects.toMatchObject({ code: 'NO_SUCH_CHILD' });
});

test('a function makes any kind of child, with rules of its own', async () => {
  const child = (kind) =>
    kind === 'tree' ? supervisor({ children: [holder] }) : worker({ run() {}, restart: 'transient' });
  const set = await running(dynamicSupervisor({ child }));
  await set.startChild('tree');
  await (await set.startChild('job')).exited;
  expect(await set.children()).toMatchObject([{ type: 'supervisor' }]);
});

test('a slow start or stop holds up no other request', async () => {
  const set = await running(dynamicSupervisor({ child: holder }));
  const slow = gate();
  const starting = set.startChild('slow', () => slow);
  const stopping = set.stopChild(await set.startChild('leaving', undefined, () => slow));
  expect(await (await set.startChild('quick')).call('get')).toBe('quick');
  slow.open();
  await Promise.all([starting, stopping]);
  expect((await set.countChildren()).active).toBe(2);
});

test('a start that fails, or passes maxChildren, rejects and leaves nothing', async () => {
  const set = await running(dynamicSupervisor({ child: holder, maxChildren: 1 }));
  await expect(set.startChild(1, () => Promise.reject(new Error('no')))).rejects.toMatchObject({
    code: 'START_FAILED',
  });
  await set.startChild(2);
  await expect(set.startChild(3)).rejects.toMatchObject({ code: 'MAX_CHILDREN' });
  await expect(set.start()).rejects.toThrow('running already');
  await expect(dynamicSupervisor({ child: 5 }).start()).rejects.toThrow('option "child"');
});

test('a restart that keeps failing ends the supervisor and its other children', async () => {
  const set = await dynamicSupervisor({ child: holder, maxRestarts: 2 }).start();
  const { pid } = set;
  let starts = 0;
  const bystander = await set.startChild('fine');
  (await set.startChild('fragile', () => starts++ && Promise.reject(new Error('no')))).kill();
  expect([await pid.exited, await bystander.exited]).toEqual([{ kind: 'shutdown', detail: 'max_restarts' }, SHUTDOWN]);
  expect(takeLogs().map(({ text }) => /could not restart|gave up/.exec(text)[0])).toEqual([
    'could not restart',
    'could not restart',
    'gave up',
  ]);
});

test('children stop together, on one deadline', async () => {
  let told = 0;
  const child = () => holder.child({ shutdown: 10, args: [0, undefined, () => ++told && gate()] });
  const set = await dynamicSupervisor({ child }).start();
  const pids = await Promise.all(Array.from({ length: 1000 }, () => set.startChild()));
  fakeClock();
  await Promise.all([set.stop(), vi.advanceTimersByTimeAsync(10)]);
  expect(new Set(await Promise.all(pids.map((pid) => pid.exited)))).toEqual(new Set([KILLED]));
  expect(told).toBe(1000);
  expect(takeLogs()).toMatchObject([{ text: expect.stringContaining('killed 1000') }]);
});

test('all_significant ends it with its last child', async () => {
  const child = () => holder.child({ restart: 'temporary', significant: true });
  const set = await dynamicSupervisor({ child, autoShutdown: 'all_significant' }).start();
  const { pid } = set;
  const [a, b] = [await set.startChild(), await set.startChild()];
  a.kill();
  await settled();
  expect(pid.alive).toBe(true);
  b.kill();
  expect(await pid.exited).toEqual(SHUTDOWN);
});
