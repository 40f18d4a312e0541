import { actor, supervisor, worker } from 'remuda';
import { expect, test } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { eventually, running, SHUTDOWN } from '../../support/processes.js';

const idle = actor({ init: (_, start = () => {}) => start(), calls: { ping: () => 'pong' } });
const code = (promise) => promise.catch((error) => error.code);
const summary = async (tree) => (await tree.children()).map(({ id, status }) => `${id} ${status}`);

test('children are started, stopped, restarted, deleted and counted at run time', async () => {
  const tree = await running(supervisor({ children: [idle.child({ id: 'a' })] }));
  const b = await tree.startChild(idle.child({ id: 'b' }));
  await tree.startChild(supervisor({ id: 'c', children: [] }));
  expect(await b.call('ping')).toBe('pong');

  await tree.stopChild('b');
  expect([await b.exited, await summary(tree)]).toEqual([SHUTDOWN, ['a running', 'b stopped', 'c running']]);
  expect(await tree.countChildren()).toEqual({ specs: 3, active: 2, workers: 2, supervisors: 1 });
  expect((await tree.restartChild('b')).alive).toBe(true);
  await tree.stopChild('a');
  await tree.deleteChild('a');
  expect(await summary(tree)).toEqual(['b running', 'c running']);
});

test('a change that cannot be made says why, and changes nothing', async () => {
  const tree = await running(supervisor({ children: [idle.child({ id: 'a' })] }));
  const failing = idle.child({ id: 'b', args: [() => Promise.reject(new Error('no'))] });
  const attempts = [
    tree.startChild(idle.child({ id: 'a' })),
    tree.startChild(failing),
    tree.startChild({}),
    tree.restartChild('a'),
    tree.deleteChild('a'),
    tree.stopChild('b'),
  ];
  expect((await Promise.all(attempts.map(code))).join()).toBe(
    'CHILD_EXISTS,START_FAILED,INVALID_OPTIONS,CHILD_RUNNING,CHILD_RUNNING,NO_SUCH_CHILD',
  );
  expect(await summary(tree)).toEqual(['a running']);
});

test('a nested supervisor is its own handle, across restarts', async () => {
  const inner = supervisor({ children: [idle] });
  expect(await code(inner.children())).toBe('NOPROC');
  const outer = await running(supervisor({ children: [inner] }));
  await inner.startChild(idle);
  inner.pid.kill();
  await outer.children();
  expect(await summary(inner)).toEqual(['actor running']);
  await inner.stop();
  expect(await summary(outer)).toEqual(['supervisor stopped']);
});

test.each([
  ['any_significant', 1],
  ['all_significant', 2],
])('%s ends the supervisor when %i significant children have ended by themselves', async (autoShutdown, count) => {
  const significant = (id) => idle.child({ id, restart: 'transient', significant: true });
  const children = [significant('a'), significant('b'), idle.child({ id: 'c', restart: 'temporary' })];
  const tree = await supervisor({ autoShutdown, children }).start();
  // None of these is such an end: a restart, a stop by the supervisor, an ordinary child's exit.
  (await tree.children())[0].pid.kill();
  await tree.stopChild('b');
  await tree.restartChild('b');
  await (await tree.children())[2].pid.stop();
  for (let ended = 0; ended < count; ended++) await (await tree.children())[ended].pid.stop();
  expect(await tree.pid.exited).toEqual(SHUTDOWN);
});

test.each([
  [{ autoShutdown: 'any_significant' }, {}, "'transient' or 'temporary'"],
  [{}, { restart: 'transient' }, 'needs the option autoShutdown'],
])('a significant child that could have no effect is refused: %#', async (options, rules, message) => {
  const children = [worker({ run() {}, significant: true, ...rules })];
  await expect(supervisor({ children, ...options }).start()).rejects.toThrow(message);
});

test("a live child's exit signal is not taken for its exit", async () => {
  const run = (self) => self.sendExit(self.parent, SHUTDOWN) ?? self.sleep(Infinity);
  const tree = await running(supervisor({ children: [worker({ run })] }));
  expect(await tree.children()).toMatchObject([{ status: 'running', restarts: 0 }]);
});

test('a restart whose init never finishes does not hold up a stop, however deep it is', async () => {
  let starts = 0;
  const hanging = idle.child({ shutdown: 5, args: [() => starts++ && new Promise(() => {})] });
  const tree = await supervisor({ children: [supervisor({ children: [hanging] })] }).start();
  (await tree.children())[0].pid.kill();
  await eventually(() => starts).toBe(2);
  await tree.stop();
  expect(takeLogs().map(({ text }) => /killed 1|could not restart/.exec(text)[0])).toEqual([
    'killed 1',
    'could not restart',
  ]);
});
