import nact from 'nact';
import { report } from '../workloads.js';

const system = nact.start();
let count = 0;

await report({
  hops: 200_000,
  start: (next, onZero) =>
    nact.spawn(
      system,
      (_state, { left }) => (left === 0 ? onZero() : nact.dispatch(next(), { left: left - 1 })),
      `a${count++}`,
    ),
  send: (ref, left) => nact.dispatch(ref, { left }),
});
