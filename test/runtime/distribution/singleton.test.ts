import { actor, defer, leaseToken, name, refuse, registry, supervisor, worker } from 'remuda';
import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { NodeHandle, nodeShape } from '../../../runtime/distribution/handle.js';
import { Expiry, instant } from '../../../runtime/process/expiry.js';
import { takeLogs } from '../../support/logs.js';
import { failureOf } from '../../support/peers.js';
import { eventually, gate, KILLED, puppet, running, settled } from '../../support/processes.js';

const theirs = (id) => ({ $: 'pid', v: ['b@1', id, 'theirs', false] });

/** A real node whose carrier grants the first `grants` claims, and whose peer `b` says what the test has it say. */
async function scripted({ grants = 1, expose = [] } = {}) {
  const [leases, claims, sent, port] = [[], [], [], {}];
  async function claim(key, onLost) {
    if (claims.push(key) > grants) return undefined;
    const expiry = new Expiry(onLost);
    onTestFinished(() => expiry.cancel());
    const lease = {
      token: 40 + claims.length,
      isReleased: false,
      lose: onLost,
      /** Puts the deadline in the past, as a stall does, with no turn of the event loop in which a timer could fire. */
      runOut: (start = instant()) => expiry.set(start, 0),
      expiry,
      release() {
        lease.isReleased = true;
        expiry.cancel();
      },
    };
    return leases[leases.push(lease) - 1];
  }
  const open = async (_address, sink) => {
    port.sink = sink;
    return { maxPacket: 1e6, send: (packet) => sent.push(JSON.parse(packet)), claim, close: async () => {} };
  };
  const settings = z.object(nodeShape).parse({ expose, heartbeat: 1e6, timeout: Infinity });
  const node = await running(new NodeHandle({ ...settings, name: 'a' }, open));
  let seq = 0;
  const say = (...orders) =>
    port.sink.receive(
      JSON.stringify({ v: 1, type: 'orders', from: 'b@1', epoch: 1, toEpoch: 0, seq: seq++, got: 0, orders }),
    );
  const start = (...children) => running(supervisor({ children: children.map((child) => node.singleton(child)) }));
  return { node, leases, claims, say, start, signals: () => sent.flatMap(({ orders = [] }) => orders) };
}

const expectLoss = () =>
  expect(takeLogs().map(({ text }) => text)).toEqual([expect.stringContaining('lost its lease')]);

const runner = actor({
  init(self) {
    self.trapExits = true;
    return { self };
  },
  calls: { run: ({ self }, code) => code(self) },
  info() {},
});

/** Starts a child of `parent` that outlives it, and resolves with the child's `self`. */
function stubbornChildOf(parent) {
  return new Promise((resolve) => {
    parent.spawnLink((self) => {
      self.trapExits = true;
      resolve(self);
      return self.sleep(Infinity);
    });
  });
}

const only = runner.named('only');

describe('the tree under a lease', () => {
  test('is killed at once when the lease is lost, with the processes that trap exits or have lost their parent', async () => {
    const { leases, start } = await scripted();
    const accounts = registry({ id: 'accounts', child: runner });
    await start(accounts);
    const account = await accounts.getOrStart('user-7');
    const child = await stubbornChildOf(account);
    const grandchild = await stubbornChildOf(child);
    const orphan = await stubbornChildOf(grandchild);
    grandchild.trapExits = false;
    child.kill();
    expect([orphan.alive, leaseToken(orphan)]).toEqual([true, 41]);
    leases[0].lose();
    expect([account.reason, orphan.reason, leases[0].isReleased]).toEqual([KILLED, KILLED, true]);
    expectLoss();
  });

  test('keeps the lease until its last process has ended', async () => {
    const { leases, start } = await scripted();
    await start(runner.child({ name: only, restart: 'temporary' }));
    const child = await stubbornChildOf(only.pid);
    const grandchild = await stubbornChildOf(child);
    const states = [only.pid, child, grandchild].map((pid) => pid.kill() ?? leases[0].isReleased);
    expect(states).toEqual([false, false, true]);
  });

  test("is killed if it outlives its root by the root's shutdown time", async () => {
    const { leases, start } = await scripted();
    const tree = await start(runner.child({ name: only, shutdown: 20 }));
    const child = await stubbornChildOf(only.pid);
    await tree.stop();
    expect([child.reason, leases[0].isReleased]).toEqual([KILLED, true]);
  });

  test('has the token of its lease, which the next lease replaces', async () => {
    const { leases, start } = await scripted({ grants: 2 });
    await start(supervisor({ id: 'tree', children: [runner.child({ name: only })] }));
    const tokens = () => only.call('run', async (self) => [leaseToken(self), await self.task(leaseToken)]);
    expect([await tokens(), leaseToken(await puppet())]).toEqual([[41, 41], undefined]);
    leases[0].lose();
    await eventually(tokens).toEqual([42, 42]);
    expectLoss();
    expect(() => leaseToken({})).toThrow('Expected a pid');
  });
});

describe('a holder whose lease has run out, before any timer has fired,', () => {
  async function holding() {
    const script = await scripted({ expose: [only] });
    await script.start(runner.child({ name: only }));
    onTestFinished(expectLoss);
    return { ...script, lease: script.leases[0] };
  }

  test('handles no message', async () => {
    const { lease } = await holding();
    const handled = [];
    const reply = only.call('run', () => handled.push(1));
    lease.runOut();
    expect([await failureOf(reply), handled]).toMatchObject([{ reason: KILLED }, []]);
  });

  test.for([
    ['a reply', () => 'done'],
    ['a promise', async () => 'done'],
    ['a refusal', () => refuse(new Error('no'))],
  ])('does not give %s from the handler in which it stalled', async ([, answer]) => {
    const { lease } = await holding();
    expect(await failureOf(only.call('run', () => lease.runOut() ?? answer()))).toMatchObject({ reason: KILLED });
  });

  test('gives no deferred reply', async () => {
    const { lease } = await holding();
    const deferred = defer();
    const replies = [1, 2].map(() => failureOf(only.call('run', () => deferred)));
    await settled();
    lease.runOut();
    deferred.resolve('done');
    expect(await Promise.all(replies)).toMatchObject([{ reason: KILLED }, { reason: KILLED }]);
  });

  test('does not answer another node', async () => {
    const staller = actor({ init() {}, calls: { add: () => leases[0].runOut() ?? 1 } });
    const { leases, start, say, signals } = await scripted({ expose: [only] });
    await start(staller.child({ name: only }));
    say({ op: 'hello' }, { op: 'call', to: only.pid.id, name: 'add', args: [], call: 1, timeout: 5000 });
    await eventually(() => signals().filter(({ call }) => call === 1)).toMatchObject([{ op: 'exited' }]);
    expectLoss();
  });

  test.for([
    ['a sleep', (self, runOut) => [self.sleep(0), runOut()][0]],
    ['a receive', (self, runOut) => self.send(1) ?? runOut() ?? self.receive()],
    ['a task', (self, runOut) => self.task(() => runOut())],
  ])('does not go on after %s', async ([, wait]) => {
    const { lease } = await holding();
    const steps = [];
    await only.pid.spawnLink(async (self) => {
      await wait(self, () => lease.runOut());
      steps.push('went on');
    }).exited;
    await settled();
    expect(steps).toEqual([]);
  });

  test.for([
    ['the machine was suspended', 'wall'],
    ['the wall clock was set back', 'monotonic'],
  ])('notices although %s', async ([, clock]) => {
    const { lease } = await holding();
    const now = instant();
    lease.expiry.set({ ...now, [clock]: now[clock] - 120_000 }, 60_000);
    expect(await failureOf(only.call('run', () => 1))).toMatchObject({ reason: KILLED });
  });
});

describe('a standby', () => {
  const idle = (options) => worker({ ...options, run: (self) => self.sleep(Infinity) });

  test('waits for nothing on a node that exposes nothing', async () => {
    const { start, claims } = await scripted({ grants: 0 });
    const ids = Array.from({ length: 40 }, (_, index) => `shard-${index}`);
    let hasStarted = false;
    const starting = start(...ids.map((id) => idle({ id }))).then(() => {
      hasStarted = true;
    });
    // A wait for a timer would need far more turns of the event loop than this.
    for (let turn = 0; turn < 200 && !hasStarted; turn++) await settled();
    expect([hasStarted, new Set(claims)]).toEqual([true, new Set(ids)]);
    await starting;
  });

  test.for([
    ['a name', () => runner.child({ name: only }), 'only'],
    ['a name and an id', () => runner.child({ id: 'key', name: only }), 'only'],
    [
      'a name below it',
      () => supervisor({ id: 'key', children: [runner.child({ name: only })] }),
      'remuda:singleton:key',
    ],
  ])('for a child with %s has started only once that name can be called', async ([, child, lastName]) => {
    const { start, say } = await scripted({ grants: 0, expose: [only] });
    const starting = start(child()).then(() => only.pid?.node);
    await settled();
    say({ op: 'named', key: 'only', pid: theirs(1) }, { op: 'named', key: lastName, pid: theirs(2) }, { op: 'hello' });
    expect(await starting).toBe('b');
  });

  test('claims the id of a child that also has a name, and only while no other node has the name', async () => {
    const { start, say, claims } = await scripted({ expose: [only] });
    say({ op: 'named', key: 'only', pid: theirs(1) }, { op: 'hello' });
    await start(runner.child({ id: 'key', name: only }));
    expect(claims).toEqual([]);
    say({ op: 'down', id: 1, reason: KILLED });
    await eventually(() => [claims, only.pid?.alive]).toEqual([['key'], true]);
  });

  test('says where the child runs, in the errors of the handles and names below it', async () => {
    const { start, say } = await scripted({ grants: 0 });
    const [lots, hidden] = [registry({ child: runner }), name('hidden')];
    const tree = await start(supervisor({ id: 'auction', children: [lots, idle({ name: hidden })] }));
    await expect(lots.getOrStart('a')).rejects.toThrow('stands by for the singleton "auction", which is moving');
    say({ op: 'named', key: 'remuda:singleton:auction', pid: theirs(1) }, { op: 'hello' });
    await expect(lots.getOrStart('a')).rejects.toThrow('which runs on the node b');
    expect(() => hidden.send(1)).toThrow('which runs on the node b');
    await tree.stop();
    await expect(lots.getOrStart('a')).rejects.toThrow('start it, or put it among');
    expect(() => hidden.send(1)).toThrow('it has not started');
  });

  test('hears from the holder once the child has started, and gets no pid of the child', async () => {
    const { start, say, signals } = await scripted();
    const ready = gate();
    say({ op: 'hello' });
    const starting = start(actor({ init: () => ready }).child({ id: 'key' }));
    const names = () => signals().flatMap(({ op, key, pid }) => (op === 'named' ? [[key, pid.v[2]]] : []));
    await settled();
    expect(names()).toEqual([]);
    ready.open();
    await starting;
    await eventually(names).toEqual([['remuda:singleton:key', 'lease']]);
  });
});
