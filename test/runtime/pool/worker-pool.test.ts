import { isDown, supervisor, workerPool } from 'remuda';
import { expect, onTestFinished, test, vi } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { eventually, KILLED, NORMAL, puppet, running } from '../../support/processes.js';
import { ask, head, rawClient } from '../../support/raw-client.js';
import { hello, serve } from '../../support/servers.js';

const module = new URL('../../fixtures/jobs.js', import.meta.url);
const start = (options?) => running(workerPool({ module, threads: 1, ...options }));

/** The shared memory of a busy loop. */
function spinner() {
  const cells = new Int32Array(new SharedArrayBuffer(8));
  const count = () => Atomics.load(cells, 0);
  const isStill = async () => {
    const before = count();
    await new Promise((resolve) => setTimeout(resolve, 50));
    return count() === before;
  };
  return {
    cells,
    begun: () => eventually(count).not.toBe(0),
    ended: () => eventually(isStill).toBe(true),
    release: () => Atomics.store(cells, 1, 1),
  };
}

test('jobs run on other threads, first come first served, and are processes that can be monitored', async () => {
  const [pool, watcher] = [await start(), await puppet()];
  const order = [];
  const jobs = [1, 2, 3, 4].map((n) => pool.run('add', n, 10));
  watcher.monitor(jobs[0].pid);
  expect([pool.running, pool.queued]).toEqual([1, 3]);
  await Promise.all(jobs.map((job) => job.then((sum) => order.push(sum))));
  expect(order).toEqual([11, 12, 13, 14]);
  expect(await watcher.receive({ match: isDown })).toMatchObject({ reason: NORMAL });
});

test('threads run side by side', async () => {
  const pool = await start({ threads: 2 });
  const loops = [spinner(), spinner()];
  const jobs = loops.map(({ cells }) => pool.run('spin', cells));
  for (const loop of loops) await loop.begun();
  for (const loop of loops) loop.release();
  expect(await Promise.all(jobs)).toEqual(['released', 'released']);
});

test('HTTP answers beside a busy loop, killing that really ends it, and the job behind it runs', async () => {
  const [pool, server, loop] = [await start(), await serve(hello), spinner()];
  const [busy, next] = [pool.run('spin', loop.cells), pool.run('add', 1, 2)];
  await loop.begun();
  expect((await ask(server, 'GET /')).body).toBe('hello');
  busy.pid.kill();
  await expect(busy).rejects.toMatchObject({ code: 'EXITED', reason: KILLED });
  await loop.ended();
  expect(await next).toBe(3);
});

test('a job ends with a process that is linked to it, and at its timeout', async () => {
  const [pool, friend] = [await start(), await puppet()];
  const linked = pool.run('spin', spinner().cells);
  friend.link(linked.pid);
  friend.pid.kill();
  expect(await linked.pid.exited).toEqual(KILLED);
  await expect(pool.runWith({ timeout: 20 }, 'spin', spinner().cells)).rejects.toMatchObject({ code: 'TASK_TIMEOUT' });
  expect(await pool.run('add', 1, 1)).toBe(2);
});

test("a client that leaves cancels its handler's jobs, running or queued", async () => {
  const [pool, loop] = [await start(), spinner()];
  const handler = (_, self) => Promise.all([1, 2].map(() => pool.runWith({ owner: self.pid }, 'spin', loop.cells)));
  const client = await rawClient(await serve(handler));
  client.send(head('GET /'));
  await loop.begun();
  client.socket.destroy();
  await eventually(() => pool.running + pool.queued).toBe(0);
  await loop.ended();
});

test("a job's error keeps its name, code, cause and stack, and costs no thread", async () => {
  const pool = await start();
  const before = await pool.run('thread');
  const job = pool.run('fail');
  const error = await job.catch((thrown) => thrown);
  expect(error).toMatchObject({
    name: 'QuotaError',
    message: 'outer',
    code: 'OUTER',
    retry: '[an uncloneable function]',
  });
  expect(error.stack).toMatch(/fail .*jobs\.js/);
  expect([error.cause instanceof RangeError, error.cause.code]).toEqual([true, 'INNER']);
  expect(await job.pid.exited).toEqual({ kind: 'error', error });
  await expect(pool.run('throwText')).rejects.toBe('text');
  expect(await pool.run('thread')).toBe(before);
});

test('a failure that nobody awaits is logged', async () => {
  await (await start()).run('fail').pid.exited;
  expect(takeLogs()).toMatchObject([{ err: { code: 'OUTER' } }]);
});

test.each([
  ['exit', 'WORKER_EXITED', 'exit code 3'],
  ['hog', 'WORKER_OUT_OF_MEMORY', 'maxHeapMb'],
  ['uncloneable', 'UNCLONEABLE', 'could not be cloned'],
  ['stray', 'WORKER_CRASHED', 'Error: stray'],
])('the job %s fails with %s, and its thread is replaced', async (name, code, words) => {
  const pool = await start({ maxHeapMb: 32 });
  const [before, failure, after] = await Promise.allSettled(['thread', name, 'thread'].map((job) => pool.run(job)));
  expect(failure.reason).toMatchObject({ code, message: expect.stringContaining(words) });
  expect(after.value).toBeGreaterThan(before.value);
});

test('an unknown job and an uncloneable argument are refused by name', async () => {
  const pool = await start();
  await expect(pool.run('notAFunction')).rejects.toMatchObject({
    code: 'UNKNOWN_JOB',
    message: expect.stringContaining('add, '),
  });
  await expect(pool.run('add', () => {})).rejects.toMatchObject({ code: 'UNCLONEABLE' });
  expect(await pool.run('add', 1, 1)).toBe(2);
});

test('the queue is bounded, and a cancelled job gives up its place', async () => {
  const pool = await start({ maxQueued: 1 });
  const jobs = [pool.run('add', 1, 1), pool.run('add', 1, 2)];
  expect(() => pool.run('add', 1, 3)).toThrow(expect.objectContaining({ code: 'QUEUE_FULL' }));
  jobs[1].pid.kill();
  expect(await Promise.all([jobs[0], pool.run('add', 1, 4)])).toEqual([2, 5]);
});

test('stop finishes the jobs in hand, up to the shutdown time', async () => {
  const patient = await start();
  const jobs = Promise.all([patient.run('add', 1, 1), patient.run('add', 1, 2)]);
  await patient.stop();
  expect(await jobs).toEqual([2, 3]);
  expect(() => patient.run('add')).toThrow('not running');

  const [hasty, loop] = [await start({ shutdown: 5 }), spinner()];
  const busy = hasty.run('spin', loop.cells);
  await loop.begun();
  await hasty.stop();
  await expect(busy).rejects.toMatchObject({ reason: { kind: 'shutdown' } });
});

test('a supervised pool that is killed ends its jobs, and its handle works again', async () => {
  const [pool, loop] = [workerPool({ module, threads: 1 }), spinner()];
  const tree = await running(supervisor({ children: [pool] }));
  const busy = pool.run('spin', loop.cells);
  await loop.begun();
  pool.pid.kill();
  await expect(busy).rejects.toMatchObject({ reason: KILLED });
  await Promise.all([loop.ended(), tree.children()]);
  expect(await pool.run('add', 2, 2)).toBe(4);
});

test('a module that cannot be loaded fails the start', async () => {
  await expect(workerPool({ module: new URL('missing.js', module) }).start()).rejects.toMatchObject({
    code: 'ERR_MODULE_NOT_FOUND',
  });
  await expect(workerPool({ module: './jobs.js' }).start()).rejects.toThrow('import.meta.url');
});

test('a job whose owner has already ended rejects, and never runs', async () => {
  const [pool, owner] = [await start(), await puppet()];
  owner.pid.kill();
  await expect(pool.runWith({ owner: owner.pid }, 'exit')).rejects.toMatchObject({ code: 'EXITED', reason: KILLED });
  expect(pool.running + pool.queued).toBe(0);
});

test('a Buffer stays a Buffer at any depth, in arguments, results and errors, and a Uint8Array does not become one', async () => {
  const pool = await running(workerPool({ module, threads: 1 }));
  const bytes = Buffer.from('ab');
  const value = { list: [bytes], plain: new Uint8Array(1), map: new Map([[1, new Set([Buffer.from('c')])]]) };
  value.self = value;
  expect(await pool.run('hexOf', value)).toEqual(['6162', false]);
  expect(await pool.run('echo', value)).toStrictEqual(value);
  expect(await pool.run('failWith', bytes).catch(({ output }) => output)).toStrictEqual(bytes);
});

test("a flag of Node's that overrides maxHeapMb is warned of", async () => {
  vi.stubEnv('NODE_OPTIONS', '--max_old_space_size=2048');
  onTestFinished(() => void vi.unstubAllEnvs());
  await running(workerPool({ module, threads: 1, maxHeapMb: 64 }));
  expect(takeLogs()).toMatchObject([{ level: 'warn', flag: '--max_old_space_size=2048' }]);
});
