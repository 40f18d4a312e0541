import { expect, test } from 'vitest';
import { script } from '../../support/program.js';

test.each([
  ['a timer', 'setTimeout(fail)'],
  ['a rejection', 'Promise.resolve().then(fail)'],
  ['a microtask', 'queueMicrotask(fail)'],
])("a stray error in %s is the task's own, though the task has its owner's async context", async (_, code) => {
  const { stdout } = await script(`
    const id = new (await import('node:async_hooks')).AsyncLocalStorage();
    const fail = () => { throw new Error(id.getStore()); };
    const body = (task) => { ${code}; return task.receive(); };
    containStrayErrors();
    spawn((self) => id.run('r1', async () => {
      const alone = await self.task(body, { link: false }).catch((error) => error.cause);
      const mapped = await self.mapTasks([1], (_, task) => body(task)).next().catch((error) => error);
      console.log(alone.message, mapped.message, self.pid.alive);
    }));`).exited;
  expect(stdout).toBe('r1 r1 true\n');
});
