import fc from 'fast-check';
import { actor, processInfo } from 'remuda';
import { expect, onTestFinished, test, vi } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { gate, mailOf, puppet, running, settled } from '../../support/processes.js';

async function collect(results, into = []) {
  for await (const result of results) into.push(result);
  return into;
}

/** The endless items 0, 1, 2…, with a note of how many were pulled and whether the iterator was closed. */
function counting(isAsync) {
  const source = { pulled: 0, isClosed: false };
  function* numbers() {
    try {
      for (;;) yield source.pulled++;
    } finally {
      source.isClosed = true;
    }
  }
  async function* later() {
    yield* numbers();
  }
  return Object.assign(source, { items: isAsync ? later() : numbers() });
}

test('an actor maps a list, and an empty list gives nothing', async () => {
  const calls = { double: (self, list) => collect(self.mapTasks(list, async (n) => n * 2)) };
  const pid = await running(actor({ init: (self) => self, calls }));
  expect([await pid.call('double', [1, 2, 3]), await pid.call('double', [])]).toEqual([[2, 4, 6], []]);
});

test('in any schedule it keeps its bound, uses all of it, keeps its order, and leaves nothing behind', async () => {
  const self = await puppet({ trapExits: true });
  const plan = fc.record({
    concurrency: fc.integer({ min: 1, max: 4 }),
    ordered: fc.boolean(),
    isAsync: fc.boolean(),
    steps: fc.array(fc.oneof(fc.constant('next'), fc.nat(3)), { maxLength: 25, size: 'max' }),
    ending: fc.constantFrom('leave', 'kill'),
  });
  const property = fc.asyncProperty(plan, async ({ concurrency, ordered, isAsync, steps, ending }) => {
    const source = counting(isAsync);
    const [open, finished, taken] = [[], [], []];
    const body = (item, { pid }) => new Promise((resolve) => open.push({ item, pid, resolve }));
    const results = self.mapTasks(source.items, body, { concurrency, ordered });
    expect(source.pulled).toBe(0);
    let asked = 0;
    let outcome: Promise<unknown>;
    for (const step of ['next', ...steps]) {
      if (step === 'next') {
        asked++;
        results.next().then(
          ({ done, value }) => done || taken.push(value),
          (error) => (outcome = error.reason.kind),
        );
      } else {
        for (const { item, resolve } of open.splice(step % open.length, 1)) resolve(finished.push(item) && item);
      }
      await settled();
      const ready = ordered ? finished.toSorted((a, b) => a - b).filter((item, index) => item === index) : finished;
      expect([taken, source.pulled]).toEqual([ready.slice(0, asked), taken.length + concurrency]);
    }
    const isKilled = ending === 'kill' && open.length > 0;
    if (isKilled) open[0].pid.kill();
    else await results.return();
    await settled();
    expect([source.isClosed, open.some(({ pid }) => pid.alive)]).toEqual([true, false]);
    expect(outcome).toBe(isKilled && asked > taken.length ? 'killed' : undefined);
  });
  await fc.assert(property);
  expect([await mailOf(self), processInfo(self.pid).links]).toEqual([[], []]);
});

test.each([false, true])(
  'a failure ends the other tasks at once, and the loop can catch it (async: %s)',
  async (is) => {
    const self = await puppet();
    const [source, error, seen, signals] = [counting(is), new Error('boom'), [], []];
    const fourth = gate();
    async function body(item, { signal }) {
      signals.push(signal);
      if (item === 3) fourth.open();
      if (item === 2) await fourth.then(() => Promise.reject(error));
      return item === 0 ? item : gate();
    }
    await expect(collect(self.mapTasks(source.items, body, { concurrency: 3 }), seen)).rejects.toBe(error);
    expect([seen, source.isClosed, signals.map(({ aborted }) => aborted)]).toEqual([[0], true, Array(4).fill(true)]);
    expect([self.pid.alive, takeLogs().length]).toEqual([true, 1]);
  },
);

test('a slow loop gets the results that were ready, then the failure, then the end', async () => {
  const self = await puppet();
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const results = self.mapTasks([0, 1, 2, 3], (n, task) => (n === 2 ? task.sleep(Infinity) : n), { timeout: 1 });
  await results.next();
  await vi.advanceTimersByTimeAsync(1);
  expect(await results.next()).toEqual({ done: false, value: 1 });
  await expect(results.next()).rejects.toMatchObject({ code: 'TASK_TIMEOUT' });
  expect((await results.next()).done).toBe(true);
});

test.each([false, true])("the owner's end rejects the loop and closes the items (async: %s)", async (isAsync) => {
  const [self, source] = [await puppet(), counting(isAsync)];
  const results = self.mapTasks(source.items, () => gate());
  const loop = collect(results);
  await settled();
  self.pid.kill();
  await expect(loop).rejects.toMatchObject({ reason: { kind: 'killed' } });
  await expect(results.next()).rejects.toMatchObject({ code: 'EXITED' });
  await settled();
  expect([source.pulled, source.isClosed]).toEqual([8, true]);
});

test('items that stall hold up neither a result nor a break, and what they give later starts no task', async () => {
  const [self, more, closed, started] = [await puppet(), gate(), gate(), []];
  async function* items() {
    try {
      yield 'first';
      yield await more;
    } finally {
      closed.open();
    }
  }
  for await (const _ of self.mapTasks(items(), (item) => started.push(item))) break;
  more.open('second');
  await closed.then(settled);
  expect(started).toEqual(['first']);
});

test('an error from the items reaches the loop, and one from closing them is thrown or else logged', async () => {
  const self = await puppet();
  const fail = (text) => () => {
    throw new Error(text);
  };
  const loop = (items, body = String) => collect(self.mapTasks(items, body));
  await expect(loop({ [Symbol.iterator]: fail('open') })).rejects.toThrow('open');
  await expect(loop({ [Symbol.asyncIterator]: () => ({ next: async () => fail('next')() }) })).rejects.toThrow('next');
  const items = { [Symbol.iterator]: () => ({ next: () => ({ value: 1 }), return: fail('close') }) };
  const results = self.mapTasks(items, String);
  await results.next();
  await expect(results.return()).rejects.toThrow('close');
  await expect(loop(items, (_, task) => task.exit())).rejects.toMatchObject({ code: 'EXITED' });
  expect(takeLogs()).toMatchObject([{ text: expect.stringContaining('failed to close: Error: close') }]);
});

test('items that end their owner are closed', async () => {
  const [self, closed] = [await puppet(), gate()];
  function* items() {
    try {
      yield self.exit();
    } finally {
      closed.open('closed');
    }
  }
  await expect(collect(self.mapTasks(items(), String))).rejects.toMatchObject({ code: 'EXITED' });
  expect(await closed).toBe('closed');
});

test('bad arguments are refused at the call', async () => {
  const self = await puppet();
  for (const items of [undefined, 5, {}, Promise.resolve([])])
    expect(() => self.mapTasks(items, String)).toThrow('iterable');
  expect(() => self.mapTasks([])).toThrow('a function');
  for (const concurrency of [0, 1.5, Number.NaN])
    expect(() => self.mapTasks([], String, { concurrency })).toThrow('"concurrency"');
  expect(() => self.mapTasks([], String, { limit: 1 })).toThrow('unknown option "limit"');
});
