import { vi } from 'vitest';
import { BaseProcess } from '../../runtime/process/base-process.js';
import { ChildRecord } from '../../runtime/supervisor/child-record.js';
import { RestartIntensity } from '../../runtime/supervisor/restart-intensity.js';
import { compareWithErlang } from './erlang/comparison.js';
import { runOnRemuda } from './erlang/driver.js';
import { definedOrder } from './erlang/order.js';
import { scenario } from './erlang/scenarios.js';

const { reaches, failsIf } = compareWithErlang({ module: 'driver', scenario, runOnRemuda, definedOrder });

reaches([
  /^refuse /,
  /^terminate \S+ (shutdown)/,
  ...['normal', 'shutdown', 'done', 'boom', 'killed', 'noproc'].flatMap((reason) => [
    new RegExp(`^exit \\S+ ${reason}`),
    new RegExp(`^hear \\S+ EXIT \\S+ ${reason}`),
    new RegExp(`^hear \\S+ DOWN \\S+ ${reason}`),
  ]),
  ...['ok', 'running', 'not_found', 'failed'].map((result) => new RegExp(`^answer \\S+ ${result}`)),
  /^start root_\d_\d_\d#3/,
]);

const { receiveExit } = BaseProcess.prototype;

failsIf([
  ['restarts have no limit', () => vi.spyOn(RestartIntensity.prototype, 'allows').mockReturnValue(true)],
  ['no child is restarted', () => vi.spyOn(ChildRecord.prototype, 'canRestart', 'get').mockReturnValue(false)],
  [
    'children stop in the order of their start',
    () => vi.spyOn(Array.prototype, 'toReversed').mockImplementation(Array.prototype.slice),
  ],
  [
    'a normal exit ends links',
    () =>
      vi.spyOn(BaseProcess.prototype, 'receiveExit').mockImplementation(function (from, reason) {
        return this.trapExits ? receiveExit.call(this, from, reason) : this.end(reason);
      }),
  ],
  ['unlink does nothing', () => vi.spyOn(BaseProcess.prototype, 'unlink').mockReturnValue()],
]);
