import { vi } from 'vitest';
import { Actions } from '../../runtime/actor/state-machine/actions.js';
import { EventQueue } from '../../runtime/actor/state-machine/event-queue.js';
import { InternalEvent } from '../../runtime/actor/state-machine/events.js';
import { PostponedEvents } from '../../runtime/actor/state-machine/postponed-events.js';
import { EVENT_TIMEOUT, STATE_TIMEOUT, Timeout, Timeouts } from '../../runtime/actor/state-machine/timeouts.js';
import { compareWithErlang } from './erlang/comparison.js';
import { runMachine } from './erlang/machine-driver.js';
import { machineScenario } from './erlang/machine-scenarios.js';

const { reaches, failsIf } = compareWithErlang({
  module: 'machine_driver',
  scenario: machineScenario,
  runOnRemuda: runMachine,
});

const TIMEOUTS = ['state_timeout', 'event_timeout', 'x'];
/** Any lines of the same step. */
const LATER = '\\n(.*\\n)*';

reaches([
  ...['call', 'cast', 'info', 'internal', ...TIMEOUTS].map(
    (type) => new RegExp(`^event \\w ${type} (\\d+)\\naction \\w+ postpone${LATER}event \\w ${type} \\1$`),
  ),
  ...TIMEOUTS.flatMap((key) => [
    new RegExp(`^action timeout ${key} 0 (\\d+)${LATER}event \\w ${key} \\1$`),
    // Only a timer can give a step a timeout as its first event.
    new RegExp(`(?<![^])event \\w ${key} `),
    new RegExp(`^enter .*\\naction timeout ${key} `),
    new RegExp(`^action cancel ${key}`),
    new RegExp(`^action never ${key}`),
  ]),
  ...['keep', 'same', 'repeat', 'b'].map((next) => new RegExp(`^action ${next} `)),
  ...['a', 'later', 'refused', 'last', 'exit boom', 'exit done', 'exit normal'].map(
    (result) => new RegExp(`^reply \\d+ ${result}$`),
  ),
  ...['event', 'enter'].flatMap((callback) =>
    ['boom', 'done'].map((reason) => new RegExp(`^${callback} .*\\nterminate \\w ${reason}`)),
  ),
  /^action next_event \d+\naction next_event/,
]);

/** Replaces a method. `replacement` is given the real method, then the arguments. */
function alter(owner, method, replacement) {
  const real = owner.prototype[method];
  return vi.spyOn(owner.prototype, method).mockImplementation(function (...args) {
    return replacement.call(this, real.bind(this), ...args);
  });
}

/** Makes a timeout outlast whatever should cancel it, by giving it a key that nothing cancels. */
const neverCancelled = (key) => () =>
  alter(Timeouts, 'start', (start, timeout) =>
    start(timeout.key === key ? new Timeout('other', timeout.ms, timeout.event) : timeout),
  );

failsIf([
  [
    'postponed events are tried newest first',
    () => alter(PostponedEvents, 'takeAll', (takeAll) => takeAll().reverse()),
  ],
  ['a postponed event is lost', () => alter(PostponedEvents, 'add', () => {})],
  [
    'internal events come after postponed ones',
    () =>
      alter(EventQueue, 'prepend', (prepend, process, events) =>
        prepend(
          process,
          events.toSorted((a, b) => (a instanceof InternalEvent) - (b instanceof InternalEvent)),
        ),
      ),
  ],
  [
    'inserted events wait behind messages',
    () =>
      alter(EventQueue, 'prepend', (prepend, process, events) => {
        prepend(process, []);
        for (const event of events) process.deliver(event);
      }),
  ],
  ['a state timeout outlasts its state', neverCancelled(STATE_TIMEOUT)],
  ['an event timeout outlasts an event', neverCancelled(EVENT_TIMEOUT)],
  [
    'a cancelled timeout that is in the mailbox is handled',
    () => alter(Timeouts, 'take', (take, timeout) => take(timeout) || true),
  ],
  [
    'a timeout of zero waits for a timer',
    () => alter(Timeouts, 'start', (start, { key, ms, event }) => start(new Timeout(key, Math.max(ms, 1), event))),
  ],
  [
    'the first action on a timeout counts, and not the last',
    () =>
      alter(Actions, 'setTimeout', function (setTimeout, key, timeout) {
        if (!this.timeouts?.has(key)) setTimeout(key, timeout);
      }),
  ],
]);
