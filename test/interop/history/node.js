// A node that calls every key without pause, and prints what it handles and what it is told as lines of JSON.
import { existsSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const { name, run, servers, keys, stallFile, isBroken } = JSON.parse(process.env.SETTINGS);

// Only the compiler's own output, with a file for each module, can be broken from outside.
const { actor, keyedActors, leaseToken, startApplication } = await import(
  isBroken ? '../../../dist/runtime/index.js' : 'remuda'
);
const { natsNode } = await import(isBroken ? '../../../dist/runtime/distribution/nats/index.js' : 'remuda/nats');

if (isBroken) {
  // The holder never gives up a lease that it cannot renew.
  const { Expiry } = await import('../../../dist/runtime/process/expiry.js');
  Expiry.prototype.set = () => {};
}

const now = () => Number(process.hrtime.bigint() / 1000n);
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

/** The write is synchronous, so that a kill loses no event that has had an effect. */
function record(event) {
  const line = `${JSON.stringify(event)}\n`;
  for (;;) {
    try {
      return writeSync(1, line);
    } catch (error) {
      if (error.code !== 'EAGAIN') throw error;
      block(1);
    }
  }
}

let starts = 0;

const register = actor({
  init: (self, key) => ({
    key,
    holder: { id: `${run}/${++starts}`, node: run, token: leaseToken(self), startedAt: now() },
  }),
  calls: {
    write({ key, holder }, caller, seq) {
      // The test stalls the program in the middle of a handler for as long as this file exists.
      while (existsSync(stallFile)) block(10);
      const at = now();
      record({ type: 'handled', key, caller, seq, holder, at });
      return { holder, at };
    },
  },
});

const leader = register.named('leader');
const node = natsNode({
  name,
  connection: { servers, ignoreClusterUpdates: true, reconnectTimeWait: 100, waitOnFirstConnect: true, timeout: 2000 },
  expose: [leader],
  heartbeat: 250,
  timeout: 2000,
  lease: 3000,
  replicas: 3,
});
const registers = keyedActors({ type: 'register', actor: register, node });
const warn = (_fields, text) => process.stderr.write(`${now()} ${text}\n`);
await startApplication({
  children: [node, node.singleton(register.child({ name: leader, args: ['leader'] })), registers],
  logger: { info() {}, warn, error: warn },
});

/** Calls overlap, so that a move finds several of one caller under way. */
const MAX_IN_FLIGHT = 8;

async function keepCalling(key, target) {
  let inFlight = 0;
  async function call(seq) {
    const event = { key, caller: run, seq, calledAt: now() };
    inFlight++;
    try {
      record({ type: 'acknowledged', ...event, ...(await target.callWith({ timeout: 1500 }, 'write', run, seq)) });
    } catch ({ code }) {
      record({ type: 'failed', ...event, code, isUndelivered: code === 'NOPROC' || code === 'NOT_DELIVERED' });
    }
    inFlight--;
  }
  for (let seq = 0; ; await sleep(100, undefined, { ref: false })) {
    for (let burst = 0; burst < 2 && inFlight < MAX_IN_FLIGHT; burst++) call(seq++);
  }
}

for (const key of keys) keepCalling(key, key === 'leader' ? leader : registers.of(key));
