import { createActor, fromCallback } from 'xstate';
import { report } from '../workloads.js';

// A callback actor is XState's lightest. A send runs the receiver on the sender's stack, hence the suite's --stack-size.
const relay = fromCallback(({ input: { next, onZero }, receive }) => {
  receive(({ left }) => (left === 0 ? onZero() : next().send({ type: 'pass', left: left - 1 })));
});

await report({
  hops: 1_000_000,
  start: (next, onZero) => createActor(relay, { input: { next, onZero } }).start(),
  send: (ref, left) => ref.send({ type: 'pass', left }),
});
