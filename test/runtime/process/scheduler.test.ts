import { actor, spawn } from 'remuda';
import { expect, test } from 'vitest';
import { ask } from '../../support/raw-client.js';
import { hello, serve } from '../../support/servers.js';

// Far more than can pass while the test waits, so reaching it means that the test was starved.
const BOUND = 500_000_000;

const bouncer = actor({ init: () => ({}), calls: { ping: () => {} }, info: (_, bounce) => bounce() });

const LOADS = {
  async 'two function processes'(count) {
    const body = async (self) => {
      while (count()) (await self.receive()).send(self.pid);
    };
    const pids = [spawn(body), spawn(body)];
    pids[0].send(pids[1]);
    return pids;
  },
  async 'two actors'(count) {
    const pids = [await bouncer.start(), await bouncer.start()];
    const bounce = (to) => () => count() && pids[to].send(bounce(1 - to));
    bounce(0)();
    return pids;
  },
  async 'a process that sends to itself'(count) {
    return [
      spawn(async (self) => {
        for (self.pid.send(0); count(); self.pid.send(0)) await self.receive();
      }),
    ];
  },
  async 'a process that polls'(count) {
    return [
      spawn(async (self) => {
        while (count()) await self.receive({ timeout: 0 });
      }),
    ];
  },
  async 'a caller and its actor'(count) {
    const callee = await bouncer.start();
    const caller = spawn(async (self) => {
      self.link(callee);
      while (count() && self.pid.alive) await callee.call('ping').catch(() => {});
    });
    return [caller];
  },
};

test.each(Object.keys(LOADS))('%s that never rest starve no timer and no socket', async (load) => {
  const server = await serve(hello);
  let steps = 0;
  const pids = await LOADS[load](() => ++steps < BOUND);
  await new Promise((resolve) => setTimeout(resolve, 5));
  const before = steps;
  expect((await ask(server, 'GET /')).body).toBe('hello');
  for (const pid of pids) pid.kill();
  expect(steps).toBeGreaterThan(before);
  expect(steps).toBeLessThan(BOUND);
});
