import { vi } from 'vitest';
import { ActorProcess } from '../../runtime/actor/actor-process.js';
import { Call } from '../../runtime/actor/call.js';
import { DeferredReply } from '../../runtime/actor/deferred.js';
import { runCalls } from './erlang/call-driver.js';
import { callScenario, definedOrder } from './erlang/call-scenarios.js';
import { compareWithErlang } from './erlang/comparison.js';

const { reaches, failsIf } = compareWithErlang({
  module: 'call_driver',
  // One scheduler, and a table of processes that is quick to list.
  flags: ['+S', '1', '+P', '1024'],
  scenario: callScenario,
  runOnRemuda: runCalls,
  definedOrder,
});

const REPLIES = [
  'reply',
  'later',
  'unblocked',
  'reply_and_stop',
  'caught:calling_self',
  'caught:noproc',
  'caught:boom',
];
const FAILURES = [
  'timeout',
  'noproc',
  'killed',
  'normal',
  'shutdown',
  'done',
  'boom',
  'call:calling_self',
  'call:killed',
];

reaches([
  ...REPLIES.map((reply) => new RegExp(`^caller \\d+ got ${reply}$`)),
  ...FAILURES.map((reason) => new RegExp(`^caller \\d+ failed ${reason}$`)),
  /^front handles \d+ exit/,
  /^front handles \d+ crash\n(.*\n)*caller \d+ failed boom\ncaller \d+ failed boom/,
]);

const { down, expire } = Call.prototype;

failsIf([
  ['a deferred reply is never sent', () => vi.spyOn(DeferredReply.prototype, 'resolve').mockReturnValue()],
  [
    'a caller does not hear that the actor has ended',
    () =>
      vi.spyOn(Call.prototype, 'down').mockImplementation(function (reason) {
        // A call with a timeout is awaited, so it must still end.
        if (this.timeout !== Infinity) down.call(this, reason);
      }),
  ],
  [
    'a caller is told noproc whatever the reason',
    () =>
      vi.spyOn(Call.prototype, 'down').mockImplementation(function () {
        down.call(this, { kind: 'noproc' });
      }),
  ],
  [
    'a call that has timed out is not handled',
    () =>
      vi.spyOn(Call.prototype, 'expire').mockImplementation(function () {
        expire.call(this);
        this.name = 'nothing';
      }),
  ],
  ['an actor may call itself', () => vi.spyOn(ActorProcess.prototype, 'refusalOf').mockReturnValue(undefined)],
]);
