import { vi } from 'vitest';
import { ChildRecord } from '../../runtime/supervisor/child-record.js';
import { DynamicSupervision } from '../../runtime/supervisor/dynamic-supervision.js';
import { RestartIntensity } from '../../runtime/supervisor/restart-intensity.js';
import { RestartPolicy } from '../../runtime/supervisor/restart-policy.js';
import { compareWithErlang } from './erlang/comparison.js';
import { runOnRemuda } from './erlang/driver.js';
import { dynamicScenario } from './erlang/dynamic-scenarios.js';
import { definedOrder } from './erlang/order.js';

const { reaches, failsIf } = compareWithErlang({
  module: 'driver',
  runs: 500,
  scenario: dynamicScenario,
  runOnRemuda,
  definedOrder,
});

reaches([
  ...['ok', 'not_found', 'failed'].map((result) => new RegExp(`^answer pool\\S+ ${result}`)),
  ...['normal', 'shutdown', 'done', 'boom', 'killed'].map((reason) => new RegExp(`^exit child\\S+ ${reason}`)),
  /^terminate child\S+ shutdown/,
  /^refuse child\S+#2 .*\nstart child\S+#3/,
  /^refuse child\S+#2 .*\n(.*\n)*exit pool\S+ shutdown/,
  /^exit pool\S+ killed/,
  /^start pool#3/,
  /^children pool\S+ 3 0 3 child/,
]);

failsIf([
  ['restarts have no limit', () => vi.spyOn(RestartIntensity.prototype, 'allows').mockReturnValue(true)],
  [
    'no dynamic child is restarted',
    () =>
      vi.spyOn(ChildRecord.prototype, 'canRestart', 'get').mockImplementation(function () {
        return !this.id.startsWith('child');
      }),
  ],
  [
    'significant children count for nothing',
    () => vi.spyOn(RestartPolicy.prototype, 'isFinishedBy').mockReturnValue(false),
  ],
  [
    'a supervisor ends before its children',
    () => vi.spyOn(DynamicSupervision.prototype, 'terminate').mockReturnValue(),
  ],
]);
