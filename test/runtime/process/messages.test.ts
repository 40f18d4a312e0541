import { isDown, isExit, name, processCount, spawn } from 'remuda';
import { expect, test } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { gate, KILLED, mailOf, NORMAL, puppet, SHUTDOWN, settled } from '../../support/processes.js';

test('a body starts after spawn returns, and its return is a normal exit', async () => {
  let ran = false;
  const pid = spawn(() => {
    ran = true;
  });
  expect([ran, pid.alive, processCount()]).toEqual([false, true, 1]);
  expect(await pid.exited).toEqual(NORMAL);
  expect([ran, pid.alive, processCount()]).toEqual([true, false, 0]);
});

test('messages arrive in order and by reference, undefined among them', async () => {
  const sent = [{}, undefined, 0, null, 'last'];
  const got = [];
  const pid = spawn(async (self) => {
    while (got.length < sent.length) got.push(await self.receive());
  });
  for (const message of sent) pid.send(message);
  await pid.exited;
  expect(got).toEqual(sent);
  expect(got[0]).toBe(sent[0]);
});

test('a selective receive leaves the other messages queued, in order', async () => {
  const self = await puppet();
  for (const n of [1, 2, 3, 4]) self.pid.send(n);
  expect(await self.receive({ match: (n) => n % 2 === 0 })).toBe(2);
  const waiting = self.receive({ match: (n) => n > 5 });
  for (const n of [5, 6, 7]) self.pid.send(n);
  expect(await waiting).toBe(6);
  expect(await mailOf(self)).toEqual([1, 3, 4, 5, 7]);
});

test('a waiting receive looks at each message once', async () => {
  const self = await puppet();
  let looks = 0;
  const waiting = self.receive({ match: (n) => ++looks && n === 49 });
  for (let n = 0; n < 50; n++) {
    self.pid.send(n);
    await settled();
  }
  expect([await waiting, looks]).toEqual([49, 50]);
});

test('a timeout gives undefined, and takes no later message', async () => {
  const self = await puppet();
  expect(await self.receive({ timeout: 1 })).toBeUndefined();
  self.pid.send('late');
  expect(await self.receive({ timeout: 0 })).toBe('late');
});

test('a match that throws fails the receiver and not the sender', async () => {
  const self = await puppet();
  const waiting = self.receive({ match: (message) => message.missing.field });
  self.pid.send({});
  await expect(waiting).rejects.toThrow(TypeError);
  expect(await mailOf(self)).toEqual([{}]);
});

test('wrong uses are refused in words that say what to do', async () => {
  const self = await puppet();
  expect(() => self.receive({ timout: 1 })).toThrow('unknown option "timout"');
  expect(() => self.receive({ timeout: Number.NaN })).toThrow('milliseconds');
  expect(() => self.receive(100)).toThrow('takes an object');
  expect(() => self.sleep('5')).toThrow('milliseconds');
  expect(() => self.exit('normal')).toThrow("{ kind: 'shutdown' }");
  expect(() => self.link({})).toThrow('Expected a pid');
  expect(() => self.own({})).toThrow('Symbol.dispose');
  expect(() => spawn('body')).toThrow('takes a function');
  expect(() => spawn(() => {}, { lable: 'x' })).toThrow('unknown option "lable"');
  self.receive();
  expect(() => self.receive()).toThrow('already in a receive');
});

test('a message shaped like a signal is only a message', async () => {
  const self = await puppet();
  self.pid.send({ type: 'EXIT', pid: self.pid, reason: KILLED });
  self.pid.send({ type: 'DOWN', pid: self.pid, reason: KILLED });
  const messages = await mailOf(self);
  expect(messages.map((message) => isExit(message) || isDown(message))).toEqual([false, false]);
  expect(self.pid.alive).toBe(true);
});

test('sendAfter delivers in time order, and a cancelled timer delivers nothing', async () => {
  const self = await puppet();
  const cancelled = self.sendAfter(1, 'cancelled');
  const fired = self.sendAfter(1, 'first');
  self.sendAfter(20, 'second');
  self.sendAfter(2 ** 32, 'beyond what setTimeout can hold');
  expect([cancelled.cancel(), cancelled.cancel()]).toEqual([true, false]);
  expect([await self.receive(), await self.receive(), fired.cancel()]).toEqual(['first', 'second', false]);
  expect(await mailOf(self)).toEqual([]);
});

test('a name follows its holder, and is free the moment that ends', async () => {
  const jobs = name('jobs');
  expect(() => jobs.send(1)).toThrow(expect.objectContaining({ code: 'NOPROC' }));
  const first = await puppet({ name: jobs });
  expect(() => spawn(() => {}, { name: name('jobs') })).toThrow(expect.objectContaining({ code: 'NAME_TAKEN' }));
  expect([jobs.pid, processCount()]).toEqual([first.pid, 1]);
  first.pid.kill();
  expect(jobs.pid).toBeUndefined();
  const second = await puppet({ name: jobs });
  jobs.send('work');
  expect(await second.receive()).toBe('work');
});

test('a process killed before its turn never runs, and a killed one handles no message sent just before', async () => {
  const seen = [];
  spawn(() => seen.push('started')).kill();
  const waiter = spawn(async (self) => seen.push(await self.receive()));
  await settled();
  waiter.send('too late');
  waiter.kill();
  await settled();
  expect(seen).toEqual([]);
});

test('nothing done through self after death has an effect', async () => {
  const [ghost, other] = [await puppet(), await puppet()];
  ghost.pid.kill();
  let ran = false;
  const child = ghost.spawnLink(() => {
    ran = true;
  });
  ghost.link(other.pid);
  ghost.sendExit(other.pid, SHUTDOWN);
  ghost.exit({ kind: 'error', error: new Error('unheard') });
  await settled();
  expect([ran, child.alive, other.pid.alive, await ghost.pid.exited]).toEqual([false, false, true, KILLED]);
});

test('death releases resources in reverse and aborts the signal, without waiting for user code', async () => {
  const order = [];
  const self = await puppet();
  self.own((reason) => order.push(`function ${reason.kind}`));
  self.own({ [Symbol.dispose]: () => order.push('disposable') });
  self.own({ [Symbol.asyncDispose]: () => order.push('async') && gate() });
  self.disown(self.own(() => order.push('disowned')));
  self.signal.addEventListener('abort', () => order.push('abort'));
  self.pid.kill();
  self.own(() => order.push('owned late'));
  expect(order).toEqual(['async', 'disposable', 'function killed', 'abort', 'owned late']);
  expect(self.signal.reason).toMatchObject({ code: 'EXITED', reason: KILLED });
});

test('a clean-up that fails is logged, and the rest still run', async () => {
  const self = await puppet();
  let released = false;
  self.own(() => {
    released = true;
  });
  self.own(() => Promise.reject(new Error('async')));
  self.own(() => {
    throw new Error('sync');
  });
  self.pid.kill();
  await settled();
  expect(released).toBe(true);
  expect(takeLogs().map(({ err }) => err.message)).toEqual(['sync', 'async']);
});
