import fc from 'fast-check';
import { isDown, isExit, spawn } from 'remuda';
import { expect, test } from 'vitest';
import { eventsOn, takeLogs } from '../../support/logs.js';
import { KILLED, mailOf, NORMAL, puppet, SHUTDOWN, settled } from '../../support/processes.js';

test('a crash spreads along links with its reason, and is reported once', async () => {
  const crashes = eventsOn('process:crash');
  const [a, b] = [await puppet(), await puppet()];
  a.link(b.pid);
  const error = new Error('boom');
  const culprit = b.spawnLink(() => Promise.reject(error), { label: 'culprit' });
  expect(await a.pid.exited).toEqual({ kind: 'error', error });
  expect(takeLogs()).toEqual([
    { level: 'error', text: `Process ${culprit} crashed: Error: boom`, process: `<culprit#${culprit.id}>`, err: error },
  ]);
  expect(crashes).toEqual([{ pid: culprit, error }]);
});

test('a value that cannot be printed still crashes only its process', async () => {
  const error = Object.create(null);
  expect(await spawn(() => Promise.reject(error)).exited).toEqual({ kind: 'error', error });
  expect(takeLogs()).toHaveLength(1);
});

test('a normal exit spares links, and a shutdown does not', async () => {
  const parent = await puppet();
  await parent.spawnLink(() => {}).exited;
  expect(parent.pid.alive).toBe(true);
  parent.spawnLink((self) => self.exit({ kind: 'shutdown', detail: 7 }));
  expect(await parent.pid.exited).toEqual({ kind: 'shutdown', detail: 7 });
});

test('kill cannot be trapped, and spreads as killed, which can', async () => {
  const [victim, witness] = [await puppet({ trapExits: true }), await puppet({ trapExits: true })];
  witness.link(victim.pid);
  victim.pid.kill();
  expect(victim.pid.alive).toBe(false);
  expect(await witness.receive({ match: isExit })).toEqual({ type: 'EXIT', pid: victim.pid, reason: KILLED });
});

test("a process's messages come before the news of its end", async () => {
  const watcher = await puppet({ trapExits: true });
  const child = watcher.spawnLink(() => watcher.pid.send('last words'));
  watcher.monitor(child);
  await child.exited;
  expect((await mailOf(watcher)).map((message) => message.type ?? message)).toEqual(['last words', 'DOWN', 'EXIT']);
});

test('sendExit follows exit/2: normal is ignored by others, and ends oneself', async () => {
  const [sender, plain, trapping] = [await puppet(), await puppet(), await puppet({ trapExits: true })];
  sender.sendExit(plain.pid, NORMAL);
  sender.sendExit(trapping.pid, NORMAL);
  expect(plain.pid.alive).toBe(true);
  expect(await trapping.receive()).toEqual({ type: 'EXIT', pid: sender.pid, reason: NORMAL });
  sender.sendExit(plain.pid, SHUTDOWN);
  sender.sendExit(sender.pid, NORMAL);
  expect([await plain.pid.exited, await sender.pid.exited]).toEqual([SHUTDOWN, NORMAL]);
});

test('a link to an ended process signals noproc, and a monitor on one delivers it', async () => {
  const gone = spawn(() => {});
  await gone.exited;
  const [plain, trapping] = [await puppet(), await puppet({ trapExits: true })];
  plain.link(gone);
  trapping.link(gone);
  const ref = trapping.monitor(gone);
  const reason = { kind: 'noproc' };
  expect(await plain.pid.exited).toEqual(reason);
  expect(await mailOf(trapping)).toEqual([
    { type: 'EXIT', pid: gone, reason },
    { type: 'DOWN', ref, pid: gone, reason },
  ]);
});

test('each monitor fires once, and demonitor also takes back a DOWN that has arrived', async () => {
  const [watcher, target] = [await puppet(), await puppet()];
  const [before, after, kept] = [1, 2, 3].map(() => watcher.monitor(target.pid));
  watcher.demonitor(before);
  target.pid.kill();
  watcher.demonitor(after);
  const messages = await mailOf(watcher);
  expect(messages.map(isDown)).toEqual([true]);
  expect(messages[0].ref).toBe(kept);
});

test('a chain of 50,000 links ends without overflowing the stack', async () => {
  const pids = [];
  const link = (self) => {
    if (pids.push(self.pid) < 50_000) self.spawnLink(link);
    else pids[0].kill();
    return self.receive();
  };
  await spawn(link).exited;
  expect(pids.filter((pid) => pid.alive)).toEqual([]);
  expect(pids).toHaveLength(50_000);
});

test('in any graph of links, an exit reaches just the processes that the rules say', async () => {
  const index = fc.nat(5);
  const edits = fc.array(fc.tuple(fc.constantFrom('link', 'link', 'unlink'), index, index), { maxLength: 15 });
  const traps = fc.array(fc.boolean(), { minLength: 6, maxLength: 6 });
  await fc.assert(
    fc.asyncProperty(
      traps,
      edits,
      index,
      fc.constantFrom(NORMAL, SHUTDOWN),
      async (trapping, changes, first, reason) => {
        const selves = await Promise.all(trapping.map((trapExits) => puppet({ trapExits })));
        const links = selves.map(() => new Set());
        for (const [change, a, b] of changes.filter(([, a, b]) => a !== b)) {
          selves[a][change](selves[b].pid);
          links[a][change === 'link' ? 'add' : 'delete'](b);
          links[b][change === 'link' ? 'add' : 'delete'](a);
        }
        const dead = new Set([first]);
        for (const n of dead) for (const other of links[n]) if (reason !== NORMAL && !trapping[other]) dead.add(other);

        selves[first].exit(reason);
        await settled();
        for (const [n, self] of selves.entries()) {
          expect(self.pid.alive).toBe(!dead.has(n));
          const heard = trapping[n] ? [...links[n]].filter((other) => dead.has(other)).length : 0;
          if (self.pid.alive) expect(await mailOf(self)).toHaveLength(heard);
        }
        for (const self of selves) self.pid.kill();
      },
    ),
  );
});
