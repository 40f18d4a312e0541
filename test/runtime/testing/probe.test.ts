import { isDown, spawn } from 'remuda';
import { probe, settle, watchForLeaks } from 'remuda/testing';
import { beforeEach, expect, test } from 'vitest';
import { KILLED, puppet } from '../../support/processes.js';

beforeEach(() => watchForLeaks());

const QUICKLY = { timeout: 5 };

test('a probe checks messages in order, by value or by predicate', async () => {
  const client = probe();
  spawn(async (self) => {
    await self.sleep(1);
    for (const message of [{ a: [1] }, 2, 'three']) client.pid.send(message);
  });
  expect([await client.expect({ a: [1] }), await client.expect((n) => n > 1), await client.next()]).toEqual([
    { a: [1] },
    2,
    'three',
  ]);
  await client.expectNothing();
});

test('each expectation can fail, and says what happened', async () => {
  const client = probe();
  await expect(client.expect('x', QUICKLY)).rejects.toThrow('got no message within 5 ms');
  client.pid.send({ a: 1 });
  await expect(client.expectNothing()).rejects.toThrow('expected nothing, but got { a: 1 }');
  await expect(client.expect({ a: 2 })).rejects.toThrow('expected { a: 2 }, but got { a: 1 }');
  const [one, other] = [probe().pid, probe().pid];
  client.pid.send({ from: one });
  await expect(client.expect({ from: other })).rejects.toThrow(`but got { from: ${one} }`);
  await expect(client.expectExit(one, 'normal', QUICKLY)).rejects.toThrow('did not end');
  one.kill();
  await expect(client.expectExit(one, 'normal')).rejects.toThrow("ended with { kind: 'killed' }");
});

test('a probe can link and monitor, and outlives what it links to', async () => {
  const client = probe();
  const pid = spawn((self) => self.receive());
  client.link(pid);
  client.monitor(pid);
  pid.kill();
  await client.expect(isDown);
  await client.expect({ type: 'EXIT', pid, reason: KILLED });
  expect(await client.expectExit(pid, 'killed')).toEqual(KILLED);
});

test('the leak check names and kills what a test left, and spares what was there before or is about to end', async () => {
  const earlier = await puppet();
  const check = watchForLeaks({ timeout: 50 });
  spawn(() => {});
  const leak = spawn((self) => self.spawnLink((child) => child.receive(), { label: 'child' }).exited, {
    label: 'leak',
  });
  await expect(check()).rejects.toThrow(
    /^2 processes were left behind:\n<leak#\d+> function\n└─ <child#\d+> function$/,
  );
  expect([leak.alive, earlier.pid.alive]).toEqual([false, true]);
  earlier.pid.kill();
});

test('several waits for the next message each get one of their own', async () => {
  const client = probe();
  const all = Promise.all([client.next(), client.next(), client.next()]);
  for (const message of 'abc') await settle().then(() => client.pid.send(message));
  expect(await all).toEqual(['a', 'b', 'c']);
});
