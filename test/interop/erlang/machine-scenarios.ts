// Random state machines, and events for them.
//
// A machine follows a script: each handler takes the next decision of its step, and each `enter` the next of its own
// list. When a list runs out the machine does nothing more, so every step comes to an end.
import { generator } from './scenarios.js';

export const STATES = ['a', 'b', 'c'];
const TIMEOUTS = ['state_timeout', 'state_timeout', 'event_timeout', 'event_timeout', 'x', 'y'];

export function machineScenario(seed) {
  const { below, pick, chance } = generator(seed);
  const some = (most, make) => Array.from({ length: below(most + 1) }, make);
  let lastId = 0;

  function step(command, ...rest) {
    // OTP 25 loses a timer that replaces a timeout of zero which is still due, and later delivers it as a plain
    // message. So within a step, a timeout is either always zero or never. An event timeout is never replaced.
    const isZero = new Map(TIMEOUTS.map((key) => [key, chance(35)]));
    function timeout() {
      const key = pick(TIMEOUTS);
      if (chance(15)) return [chance(50) ? 'cancel' : 'never', key];
      // The clock is a fake one. The times are too long to pass on the real one, and too varied for two to coincide.
      const ms = (key === 'event_timeout' ? chance(35) : isZero.get(key)) ? 0 : 10 ** 7 + below(10 ** 9);
      return ['timeout', key, ms, ++lastId];
    }
    const action = () => (chance(25) ? ['next_event', ++lastId] : timeout());
    const end = () => (below(150) === 0 ? pick(['stop', 'crash']) : 'none');
    const decision = () => ({
      next: pick(['keep', 'keep', 'repeat', ...STATES]),
      outcome: pick(['postpone', 'postpone', 'reply', 'reply', 'reply', 'defer', 'refuse']),
      releases: chance(20),
      actions: some(3, action),
      end: end(),
    });
    const script = { handlers: some(10, decision), enters: some(3, () => ({ actions: some(2, timeout), end: end() })) };
    return command === 'start' ? [command, script, pick(STATES), some(3, action)] : [command, script, ...rest];
  }

  // The events of a burst are all in the mailbox before the first is handled. A tick moves the clock to the next timer.
  const event = () => [pick(['call', 'call', 'cast', 'info', 'tick', 'tick']), ++lastId];
  const move = () => (chance(5) ? step('replace', pick(STATES)) : step('burst', [event(), ...some(3, event)]));
  const steps = [step('start'), ...Array.from({ length: 4 + below(10) }, move), step('stop')];
  return { seed, isAsync: chance(30), steps };
}
