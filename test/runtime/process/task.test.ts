import { actor, processTree, spawn } from 'remuda';
import { expect, test } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { gate, mailOf, puppet, running, settled } from '../../support/processes.js';

test('tasks run side by side in linked processes, and give their results', async () => {
  const self = await puppet({ trapExits: true });
  const second = gate();
  const tasks = [self.task(() => second), self.task((task) => second.open('first') ?? task.pid)];
  expect(await Promise.all(tasks)).toEqual(['first', tasks[1].pid]);
  await settled();
  expect(await mailOf(self)).toEqual([]);
});

test('a task that crashes takes its owner with it, in one report', async () => {
  const error = new Error('boom');
  const owner = spawn((self) => self.task(() => Promise.reject(error)));
  expect(await owner.exited).toEqual({ kind: 'error', error });
  expect(takeLogs()).toHaveLength(1);
});

test('an owner that traps exits gets a rejection, and no EXIT', async () => {
  const self = await puppet({ trapExits: true });
  const error = new Error('boom');
  await expect(self.task(() => Promise.reject(error))).rejects.toMatchObject({ code: 'EXITED', cause: error });
  await expect(self.task((task) => task.exit())).rejects.toMatchObject({ reason: { kind: 'normal' } });
  expect([await mailOf(self), takeLogs().length]).toEqual([[], 1]);
});

test('a task ends with its owner, even one that returns normally', async () => {
  const made = gate();
  spawn((self) => made.open(self.task((task) => task.sleep(Infinity)).pid));
  expect(await (await made).exited).toEqual({ kind: 'shutdown', detail: 'owner_ended' });
});

test('a task that runs out of time is ended, and its owner is not', async () => {
  const self = await puppet();
  const task = self.task(() => gate(), { timeout: 1 });
  await expect(task).rejects.toMatchObject({ code: 'TASK_TIMEOUT' });
  expect([task.pid.alive, self.pid.alive]).toEqual([false, true]);
});

test('an actor can answer with a task', async () => {
  const pid = await running(actor({ init: (self) => self, calls: { double: (self, n) => self.task(() => n * 2) } }));
  expect(await pid.call('double', 4)).toBe(8);
});

test('a task without a link rejects when it crashes or is killed, and its owner lives on', async () => {
  const self = await puppet();
  const error = new Error('boom');
  await expect(self.task(() => Promise.reject(error), { link: false })).rejects.toMatchObject({ cause: error });
  await expect(self.task(({ pid }) => pid.kill(), { link: false })).rejects.toMatchObject({ code: 'EXITED' });
  expect([self.pid.alive, await mailOf(self), takeLogs().length]).toEqual([true, [], 1]);
});

test.each(['exit', 'kill'])('a task without a link is under its owner in the tree, and ends at its %s', async (end) => {
  const self = await puppet();
  const { pid } = self.task(() => gate(), { link: false, label: 'loose' });
  expect(processTree(self.pid)).toMatchObject([{ children: [{ label: 'loose' }] }]);
  self[end]();
  expect(await pid.exited).toEqual({ kind: 'shutdown', detail: 'owner_ended' });
});
