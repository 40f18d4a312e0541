import { AsyncLocalStorage } from 'node:async_hooks';
import { sharedResource, spawn, supervisor } from 'remuda';
import { expect, test } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { gate, running, settled } from '../../support/processes.js';

/** A resource whose values are 1, 2, 3 and so on. */
function numbered(options = {}) {
  const [log, selves] = [[], []];
  const open = async (self) => log.push(`open ${selves.push(self)}`) && selves.length;
  const resource = sharedResource({ open, close: (value) => log.push(`close ${value}`), ...options });
  return Object.assign(resource, {
    log,
    crash: () => selves.at(-1).exit({ kind: 'error', error: new Error('stray') }),
  });
}

test("a use has the value and the caller's async context, and its rejection goes to the caller alone", async () => {
  const [db, id] = [await running(numbered()), new AsyncLocalStorage()];
  const { pid } = db;
  expect(await id.run('r1', () => db.use(async (value) => settled().then(() => [value, id.getStore()])))).toEqual([
    1,
    'r1',
  ]);
  await expect(db.use(() => Promise.reject(new Error('no such table')))).rejects.toThrow('no such table');
  await expect(db.use(() => JSON.parse('{'))).rejects.toThrow(SyntaxError);
  expect([db.pid, db.log]).toEqual([pid, ['open 1']]);
});

test('a stop waits for a use whose caller has died, and refuses new ones', async () => {
  const [db, begun, query] = [await numbered().start(), gate(), gate()];
  const caller = spawn(() => db.use(() => begun.open() ?? query.then(() => db.log.push('commit'))));
  await begun;
  caller.kill();
  const stopped = db.stop();
  await settled();
  await expect(db.use(() => {})).rejects.toMatchObject({ code: 'NOPROC' });
  query.open();
  await stopped;
  expect(db.log).toEqual(['open 1', 'commit', 'close 1']);
});

test.each([
  ['crash', (db) => db.crash(), 1],
  ['kill', (db) => db.pid.kill(), 0],
])(
  'a %s rejects each use in progress and closes the value, and a use made then gets the next',
  async (_, end, logs) => {
    const db = numbered();
    await running(supervisor({ children: [db] }));
    const uses = Promise.allSettled([db.use(gate), db.use(gate)]);
    end(db);
    expect(await db.use((value) => value)).toBe(2);
    expect(await uses).toMatchObject(Array(2).fill({ reason: { code: 'EXITED' } }));
    expect([db.log, takeLogs().length]).toEqual([['open 1', 'close 1', 'open 2'], logs]);
  },
);

test('uses wait for a restart within maxQueued and maxQueueTime', async () => {
  const db = numbered({ maxQueued: 1, maxQueueTime: 20 });
  await running(supervisor({ children: [db], backoff: { initial: 30_000 } }));
  db.pid.kill();
  const order = [];
  await Promise.all(
    ['queued', 'refused'].map((name) => db.use(() => {}).catch(({ code }) => order.push(`${name} ${code}`))),
  );
  expect(order).toEqual(['refused NOPROC', 'queued NOPROC']);
});

test('a value that arrives after a kill is closed', async () => {
  const [opening, closed] = [gate(), gate()];
  const db = sharedResource({ open: () => opening, close: closed.open });
  const starting = db.start().catch(({ code }) => code);
  await settled();
  db.pid.kill();
  opening.open('late');
  expect([await starting, await closed]).toEqual(['EXITED', 'late']);
});

test('mistakes are named: a use before the start, a failed open, a failed close and an unknown option', async () => {
  const fail = () => Promise.reject(new Error('unreachable'));
  await expect(numbered().use(() => {})).rejects.toMatchObject({ code: 'NOPROC' });
  await expect(sharedResource({ open: fail }).start()).rejects.toThrow('unreachable');
  await expect(numbered({ end() {} }).start()).rejects.toThrow('unknown option "end"');
  await (await numbered({ close: fail }).start()).stop();
  expect(takeLogs()).toMatchObject([{ level: 'warn', err: { message: 'unreachable' } }]);
});
