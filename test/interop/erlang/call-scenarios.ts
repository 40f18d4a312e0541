// Random calls to two servers, and things that happen to the servers meanwhile.
//
// Only the front server blocks, and only it calls the other, so the order in each mailbox is never a matter of chance.
// A call has a timeout only if no reply can come within its step, so no outcome depends on speed.
import { generator } from './scenarios.js';

const REASONS = ['normal', 'shutdown', 'done', 'boom'];

export function callScenario(seed) {
  const { below, pick, chance } = generator(seed);
  const server = () => pick(['front', 'front', 'back']);
  const ending = () => pick([['crash'], ['stop', pick(REASONS)], ['exit', pick(REASONS)]]);
  const plain = () =>
    chance(12) ? ending() : pick([['reply'], ['reply'], ['defer'], ['defer'], ['release'], ['release']]);

  function order(to) {
    const onFailure = pick(['catch', 'catch', 'crash']);
    // If the front server got this reply, its next call would race with the end of the back one.
    if (chance(4)) return ['reply_and_stop', pick(REASONS)];
    if (chance(6)) return ['forward', to, ['reply'], onFailure];
    if (to === 'front' && chance(20)) return ['forward', 'back', plain(), onFailure];
    return to === 'front' && chance(15) ? ['block'] : plain();
  }

  let lastId = 0;
  const request = (kind) => () => {
    const to = server();
    return [kind, to, ++lastId, order(to)];
  };
  const moves = [
    ...Array(9).fill(request('call')),
    ...Array(2).fill(request('impatient_call')),
    request('cast'),
    ...Array(2).fill(() => ['unblock', 'front']),
    ...Array(4).fill(() => ['start', server()]),
    () => (chance(50) ? ['kill', server()] : ['stop', server(), pick(REASONS)]),
  ];
  const middle = Array.from({ length: 10 + below(30) }, () => pick(moves)());
  return { seed, steps: [['start', 'front'], ['start', 'back'], ...middle, ['kill', 'front'], ['kill', 'back']] };
}

/** What each server does has an order. What different callers get has none. */
export function definedOrder(steps) {
  const about = (lines, subject) => lines.filter((line) => line.startsWith(subject));
  return steps.map((lines) => [...about(lines, 'front'), ...about(lines, 'back'), ...about(lines, 'caller').sort()]);
}
