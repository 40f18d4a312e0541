import fc from 'fast-check';
import { actor, isExit, name, supervisor, worker } from 'remuda';
import { expect, test, vi } from 'vitest';
import { RestartIntensity } from '../../../runtime/supervisor/restart-intensity.js';
import { fakeClock } from '../../support/clock.js';
import { eventsOn, takeLogs } from '../../support/logs.js';
import { gate, KILLED, NORMAL, running, SHUTDOWN, settled } from '../../support/processes.js';

const logging = actor({
  init(_, log, id, check = () => {}) {
    check();
    log.push(`start ${id}`);
    return { log, id };
  },
  terminate: ({ log, id }) => log.push(`stop ${id}`),
});

const child = (log, id, { check, ...options } = {}) => logging.child({ id, args: [log, id, check], ...options });
const pidOf = async (tree, id) => (await tree.children()).find((each) => each.id === id)?.pid;

test('children start in order and stop in reverse, through nested supervisors, with nothing logged', async () => {
  const log = [];
  const inner = supervisor({ children: [child(log, 'b'), child(log, 'c')] });
  const tree = await supervisor({ children: [child(log, 'a'), inner, child(log, 'd')] }).start();
  expect((await tree.children()).map(({ id, type }) => `${id} ${type}`)).toEqual([
    'a worker',
    'supervisor supervisor',
    'd worker',
  ]);
  await tree.stop();
  expect(log.join()).toBe('start a,start b,start c,start d,stop d,stop c,stop b,stop a');
});

test.each([
  ['one_for_one', 'start b'],
  ['rest_for_one', 'stop d,stop c,start b,start c,start d'],
  ['one_for_all', 'stop d,stop c,stop a,start a,start b,start c,start d'],
])('%s restarts the right children', async (strategy, expected) => {
  const restarts = eventsOn('supervisor:restart');
  const log = [];
  const tree = await running(supervisor({ strategy, children: [...'abcd'].map((id) => child(log, id)) }));
  log.length = 0;
  (await pidOf(tree, 'b')).kill();
  await tree.children();
  expect(log.join()).toBe(expected);
  expect(restarts).toEqual([{ supervisor: tree.pid, id: 'b', reason: KILLED }]);
});

test.each([
  ['permanent', NORMAL, 'restarted'],
  ['permanent', SHUTDOWN, 'restarted'],
  ['transient', NORMAL, 'listed'],
  ['transient', SHUTDOWN, 'listed'],
  ['transient', KILLED, 'restarted'],
  ['temporary', NORMAL, 'gone'],
  ['temporary', KILLED, 'gone'],
])('a %s child that ends with %o is %s', async (restart, reason, fate) => {
  const tree = await running(supervisor({ children: [child([], 'a', { restart })] }));
  await (await pidOf(tree, 'a')).stop(reason);
  const [entry] = await tree.children();
  expect(entry === undefined ? 'gone' : entry.pid?.alive ? 'restarted' : 'listed').toBe(fate);
});

test('a temporary child is stopped with its siblings, and does not come back', async () => {
  const log = [];
  const children = [child(log, 'a'), child(log, 'b', { restart: 'temporary' })];
  const tree = await running(supervisor({ strategy: 'one_for_all', children }));
  (await pidOf(tree, 'a')).kill();
  expect(await tree.children()).toMatchObject([{ id: 'a', restarts: 1 }]);
  expect(log.join()).toBe('start a,start b,stop b,start a');
});

test('too many restarts end the supervisor, and its own supervisor takes over', async () => {
  const log = [];
  const inner = supervisor({ id: 'inner', maxRestarts: 2, period: Infinity, children: [child(log, 'a')] });
  const tree = await running(supervisor({ children: [inner] }));
  const first = await pidOf(tree, 'inner');
  for (let kills = 0; kills < 3; kills++) (await first.call('children'))[0].pid.kill();
  expect(await first.exited).toEqual({ kind: 'shutdown', detail: 'max_restarts' });
  expect(await pidOf(tree, 'inner')).not.toBe(first);
  expect(log).toHaveLength(4);
  expect(takeLogs()).toMatchObject([{ level: 'error', text: expect.stringContaining('more than 2 restarts') }]);
});

test('a restart is allowed just when the window holds no more than maxRestarts', () => {
  fc.assert(
    fc.property(fc.nat(5), fc.nat(20), fc.array(fc.nat(10), { maxLength: 40 }), (most, period, gaps) => {
      const intensity = new RestartIntensity(most, period);
      const times = [];
      for (const gap of gaps) {
        const now = (times.at(-1) ?? 0) + gap;
        times.push(now);
        expect(intensity.allows(now)).toBe(times.filter((time) => now - time <= period).length <= most);
      }
    }),
  );
});

test('a child that fails to start stops those before it, and the error names it', async () => {
  const log = [];
  const check = () => {
    throw new Error('no database');
  };
  const starting = supervisor({
    children: [child(log, 'a'), child(log, 'b'), child(log, 'c', { check }), child(log, 'd')],
  });
  await expect(starting.start()).rejects.toMatchObject({
    code: 'START_FAILED',
    message: 'Child "c" failed to start: Error: no database',
  });
  expect(log.join()).toBe('start a,start b,stop b,stop a');
});

test('a restart that fails is logged and tried again', async () => {
  let starts = 0;
  const check = () => {
    if (++starts === 2) throw new Error('not yet');
  };
  const tree = await running(supervisor({ children: [child([], 'a', { check })] }));
  (await pidOf(tree, 'a')).kill();
  await settled();
  expect([(await pidOf(tree, 'a')).alive, starts]).toEqual([true, 3]);
  expect(takeLogs()).toMatchObject([{ child: 'a', err: { message: 'not yet' } }]);
});

function stubborn(shutdown, released = gate()) {
  const heard = [];
  const run = async (self) => {
    self.trapExits = true;
    heard.push((await self.receive({ match: isExit })).reason);
    await released;
  };
  return { heard, spec: supervisor({ children: [worker({ id: 'w', run, shutdown })] }) };
}

test.each([
  [10, [SHUTDOWN], 1],
  ['brutal_kill', [], 0],
])('shutdown %s kills a child that will not stop', async (policy, told, warnings) => {
  const { heard, spec } = stubborn(policy);
  const tree = await spec.start();
  const pid = await pidOf(tree, 'w');
  fakeClock();
  await Promise.all([tree.stop(), vi.advanceTimersByTimeAsync(10)]);
  expect([await pid.exited, heard, takeLogs().length]).toEqual([KILLED, told, warnings]);
});

test.each(['infinity', Infinity])('shutdown %s waits for the child', async (policy) => {
  const released = gate();
  const tree = await stubborn(policy, released).spec.start();
  const pid = await pidOf(tree, 'w');
  const stopping = tree.stop();
  await new Promise((resolve) => setTimeout(resolve, 10));
  expect([pid.alive, tree.pid.alive]).toEqual([true, true]);
  released.open();
  await stopping;
  expect(await pid.exited).toEqual(NORMAL);
});

test('killing a supervisor ends its whole subtree', async () => {
  const log = [];
  const tree = await supervisor({ children: [child(log, 'a'), supervisor({ children: [child(log, 'b')] })] }).start();
  const pids = (await tree.children()).map(({ pid }) => pid);
  tree.pid.kill();
  expect(await Promise.all(pids.map((pid) => pid.exited))).toEqual([KILLED, KILLED]);
  expect(log.join()).toBe('start a,start b,stop b');
});

test('a name outlives restarts', async () => {
  const jobs = name('jobs');
  const run = async (self) => (await self.receive())(self.pid);
  const tree = await running(supervisor({ children: [worker({ name: jobs, run })] }));
  const served = [];
  for (const reply of [gate(), gate()]) {
    jobs.send(reply.open);
    served.push(await reply);
    await served.at(-1).exited;
    await tree.children();
  }
  expect(served[0]).not.toBe(served[1]);
});

test('children without ids get distinct ones, and a repeated id is refused', async () => {
  const idle = actor({ init() {} });
  const tree = await running(supervisor({ children: [idle, idle, idle.child({ id: 'actor-2' })] }));
  expect((await tree.children()).map(({ id }) => id)).toEqual(['actor', 'actor-3', 'actor-2']);
  await expect(supervisor({ children: [child([], 'a'), child([], 'a')] }).start()).rejects.toThrow('id "a"');
});

test.each([
  [{ children: [], stratgy: 'one_for_all' }, 'unknown option "stratgy"'],
  [{ children: [], strategy: 'all' }, 'option "strategy"'],
  [{ children: [() => {}] }, 'option "children.0": expected a child'],
  [{ children: [worker({ run() {}, shutdown: 'soon' })] }, 'worker: option "shutdown"'],
])('bad options fail the start by name: %#', async (options, message) => {
  await expect(supervisor(options).start()).rejects.toThrow(message);
});
