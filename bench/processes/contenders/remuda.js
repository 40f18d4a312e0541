import { actor, containStrayErrors, spawn } from 'remuda';
import { report } from '../workloads.js';

if (process.argv.includes('contained')) containStrayErrors();

const relay = actor({
  init: (_self, next, onZero) => ({ next, onZero }),
  info: ({ next, onZero }, left) => (left === 0 ? onZero() : next().send(left - 1)),
});

function startFunction(next, onZero) {
  return spawn(async (self) => {
    for (;;) {
      const left = await self.receive();
      if (left === 0) onZero();
      else next().send(left - 1);
    }
  });
}

await report({
  hops: 5_000_000,
  start: process.argv.includes('actor') ? (next, onZero) => relay.start(next, onZero) : startFunction,
  send: (pid, number) => pid.send(number),
});
