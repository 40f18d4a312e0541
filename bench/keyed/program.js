// node program.js local plain|keyed SECONDS | node program.js remote SECONDS ROUNDS | node program.js crowd COUNT
import { setTimeout as sleep } from 'node:timers/promises';
import { actor, keyedActors, startApplication } from 'remuda';
import { cluster, clusterNode, isWorker } from 'remuda/cluster';
import { reportMemory } from '../memory.js';
import { interleave } from '../rounds.js';

const [role, ...args] = process.argv.slice(2);
const IN_FLIGHT = 100;

const counter = actor({
  init: () => ({ count: 0 }),
  calls: { add: (state, n) => (state.count += n), where: () => process.pid },
});
const gauge = actor({
  init() {},
  calls: { read: () => ({ ...JSON.parse(reportMemory()), keys: counters.localKeys().length }) },
});
const [plain, meter] = [counter.named('plain'), gauge.named('meter')];
const node = clusterNode({ expose: [plain, meter] });
const counters = keyedActors({ type: 'counter', actor: counter, node });

async function rateOf(call, seconds, inFlight) {
  const began = performance.now();
  let count = 0;
  async function repeat() {
    while (performance.now() - began < seconds * 1000) {
      for (let index = 0; index < 10; index++) await call();
      count += 10;
    }
  }
  await Promise.all(Array.from({ length: inFlight }, repeat));
  return (count * 1000) / (performance.now() - began);
}

/** Resolves with a key on the other worker, once the two have met. */
async function remoteKey() {
  for (let index = 0; ; index++) {
    if ((await counters.of(`user-${index}`).call('where')) !== process.pid) return `user-${index}`;
    await sleep(10);
  }
}

const ROLES = {
  async local(kind, seconds) {
    const pid = plain.pid;
    const call = kind === 'plain' ? () => pid.call('add', 1) : () => counters.of('user-7').call('add', 1);
    await rateOf(call, 1, 1);
    return rateOf(call, seconds, 1);
  },
  async remote(seconds, rounds) {
    const key = await remoteKey();
    const pid = node.whereis(plain, node.peers()[0]);
    const callers = [
      { name: 'A pid', call: () => pid.call('add', 1) },
      { name: 'A key', call: () => counters.of(key).call('add', 1) },
    ];
    await interleave(callers, 1, ({ call }) => rateOf(call, 1, IN_FLIGHT));
    const samples = {};
    for (const inFlight of [1, IN_FLIGHT])
      samples[inFlight] = [...(await interleave(callers, rounds, ({ call }) => rateOf(call, seconds, inFlight)))];
    return samples;
  },
  async crowd(count) {
    await remoteKey();
    const read = () => Promise.all([meter.pid, node.whereis(meter, node.peers()[0])].map((pid) => pid.call('read')));
    async function callAll() {
      const began = performance.now();
      let next = 0;
      async function repeat() {
        while (next < count) await counters.of(`key-${next++}`).call('add', 1);
      }
      await Promise.all(Array.from({ length: IN_FLIGHT }, repeat));
      return performance.now() - began;
    }
    return { before: await read(), start: await callAll(), again: await callAll(), after: await read() };
  },
};

if (role === 'local' || isWorker) {
  await startApplication({ children: [node, counters, counter.child({ name: plain }), gauge.child({ name: meter })] });
  if (node.name !== 'worker-2') {
    const result = JSON.stringify(await ROLES[role](...args));
    console.log(result);
    process.kill(isWorker ? process.ppid : process.pid, 'SIGTERM');
  }
} else {
  await startApplication({ children: [cluster({ workers: 2 })] });
}
