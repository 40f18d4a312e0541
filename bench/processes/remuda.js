import { actor, spawn } from 'remuda';

const RING = 1000;
const HOPS = 5_000_000;

let finish;
const relay = actor({
  init: (_self, next) => next,
  info: (next, left) => (left === 0 ? finish() : next().send(left - 1)),
});
const SHAPES = {
  actor: (next) => relay.start(next),
  function: (next) =>
    spawn(async (self) => {
      for (;;) {
        const left = await self.receive();
        if (left === 0) finish();
        else next().send(left - 1);
      }
    }),
};

const pids = [];
for (let n = 0; n < RING; n++) pids.push(await SHAPES[process.argv[3]](() => pids[(n + 1) % RING]));
const began = performance.now();
await new Promise((resolve) => {
  finish = resolve;
  pids[0].send(HOPS);
});
console.log(String((HOPS / (performance.now() - began)) * 1000));
