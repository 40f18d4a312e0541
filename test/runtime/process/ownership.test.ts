import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { actor, containStrayErrors, spawn } from 'remuda';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { owningTurn } from '../../../runtime/process/ownership.js';
import { findFrames } from '../../../runtime/process/turn-frame.js';
import { takeLogs } from '../../support/logs.js';
import { puppet, running, settled } from '../../support/processes.js';
import { head, rawClient } from '../../support/raw-client.js';
import { serve } from '../../support/servers.js';

const storage = new AsyncLocalStorage();

const keeper = actor({
  init: () => ({}),
  calls: { enter: () => storage.enterWith('secret'), look: () => storage.getStore() },
});

async function seenByNewProcess() {
  let seen = 'nothing yet';
  await spawn(() => {
    seen = storage.getStore();
  }).exited;
  return seen;
}

describe.each([true, false])("a user's async context, when containment is %s", (isContained) => {
  beforeEach(() => (isContained ? containStrayErrors() : undefined));

  test('does not pass to a process that is spawned in it', async () => {
    expect(await storage.run('secret', seenByNewProcess)).toBeUndefined();
  });

  test('stays with the process that entered it, across its waits', async () => {
    let kept = 'nothing yet';
    const first = spawn(async (self) => {
      storage.enterWith('secret');
      await self.sleep(0);
      kept = storage.getStore();
    });
    expect(await seenByNewProcess()).toBeUndefined();
    await first.exited;
    expect([kept, await seenByNewProcess()]).toEqual(['secret', undefined]);
  });

  test('passes to a task, and from there neither back nor on to another process', async () => {
    const [self, pid] = [await puppet(), await running(keeper)];
    async function body(task) {
      await task.sleep(0);
      const inherited = [storage.getStore(), await task.task(() => storage.getStore())];
      return [...inherited, await seenByNewProcess(), await pid.call('look')];
    }
    const seen = await storage.run('owner', async () => {
      await Promise.all([self.task(() => storage.enterWith('task')), self.task(() => storage.enterWith('task'))]);
      return [...(await self.task(body)), storage.getStore()];
    });
    expect(seen).toEqual(['owner', 'owner', undefined, undefined, 'owner']);
    expect(await self.task(() => storage.getStore())).toBeUndefined();
  });

  test('passes from the call of mapTasks to each task, whatever the tasks, the items and the loop enter', async () => {
    const self = await puppet();
    function* items() {
      for (const item of [1, 2, 3]) yield storage.enterWith('items') ?? item;
    }
    const look = () => [storage.getStore(), storage.enterWith('task')][0];
    const results = storage.run('owner', () => self.mapTasks(items(), look, { concurrency: 1 }));
    const seen = [];
    await storage.run('loop', async () => {
      for await (const result of results) seen.push(`${result} ${storage.getStore()}`);
    });
    expect(seen).toEqual(Array(3).fill('owner loop'));
  });

  test('does not pass from one request to the next', async () => {
    const client = await rawClient(
      await serve({
        'GET /enter': (req) => {
          storage.enterWith('secret');
          req.reply(200, storage.getStore());
        },
        'GET /look': (req) => req.reply(200, String(storage.getStore())),
      }),
    );
    client.send(head('GET /enter') + head('GET /look'));
    expect([(await client.response()).body, (await client.response()).body]).toEqual(['secret', 'undefined']);
  });

  test('does not pass from an actor to a new process, or outlast the run of the queue', async () => {
    const pid = await running(keeper);
    expect((await Promise.all([pid.call('enter'), seenByNewProcess()]))[1]).toBeUndefined();
    await settled();
    expect(await pid.call('look')).toBeUndefined();
  });

  test("passes neither to an event's subscriber nor from it", async () => {
    const seen = [];
    const onDrop = () => {
      seen.push(storage.getStore());
      storage.enterWith('secret');
    };
    subscribe('remuda:mailbox:dropped', onDrop);
    onTestFinished(() => unsubscribe('remuda:mailbox:dropped', onDrop));
    // The second message is dropped, which publishes from inside the turn.
    const body = (self) => storage.run('private', () => [1, 2].map((message) => self.pid.send(message)));
    await spawn(body, { mailbox: { capacity: 1, overflow: 'drop_newest' } }).exited;
    expect(takeLogs()).toHaveLength(1);
    expect([seen, await seenByNewProcess()]).toEqual([[undefined], undefined]);
  });
});

test('with containment, what an actor enters does not reach the turn that follows', async () => {
  onTestFinished(containStrayErrors());
  const [first, second] = [await running(keeper), await running(keeper)];
  expect((await Promise.all([first.call('enter'), second.call('look')]))[1]).toBeUndefined();
});

describe("a turn's own context", () => {
  beforeEach(() => containStrayErrors());

  test.runIf(Number.parseInt(process.versions.node, 10) >= 24)('is the cheap kind from Node 24 on', () => {
    expect(findFrames()).toBeDefined();
  });

  test('lets stores be entered, left and disabled inside it, and keeps its owner all the while', async () => {
    const inner = new AsyncLocalStorage();
    const seen = [];
    const pid = spawn(async () => {
      const look = () => seen.push([storage.getStore(), inner.getStore(), owningTurn()?.process === pid]);
      const bound = storage.run('a', () => AsyncLocalStorage.bind(look));
      look();
      bound();
      await storage.run('b', () => inner.run('c', () => Promise.resolve().then(look)));
      inner.disable();
      look();
    });
    await pid.exited;
    expect(seen).toEqual([
      [undefined, undefined, true],
      ['a', undefined, true],
      ['b', 'c', true],
      [undefined, undefined, true],
    ]);
  });
});
