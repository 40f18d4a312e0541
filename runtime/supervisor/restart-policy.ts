import { ActorProcess } from '../actor/actor-process.js';
import { OptionsError } from '../errors.js';
import { eventChannel } from '../events.js';
import { log } from '../logger.js';
import { describeReason, type ExitReason, isOrderly, shutdown } from '../process/exit-reason.js';
import type { Process } from '../process/process.js';
import type { Pid } from '../process/types.js';
import { backoffDelay } from './backoff.js';
import type { ChildRecord } from './child-record.js';
import { RestartIntensity } from './restart-intensity.js';
import type { RestartSettings } from './restart-options.js';

/** Published on `remuda:supervisor:restart`. */
export interface RestartEvent {
  readonly supervisor: Pid;
  readonly id: string;
  readonly reason: ExitReason;
}

const publishRestart = eventChannel<RestartEvent>('supervisor:restart');

export const GAVE_UP = shutdown('max_restarts');

export function isDueRestart({ canRestart, restart, latest }: ChildRecord, reason: ExitReason): boolean {
  if (restart === 'temporary' || !canRestart) return false;
  return restart === 'permanent' || !isOrderly(intendedReason(latest, reason));
}

/** If a child was killed because its `terminate` hung, its restart depends on the reason it was stopping with. */
export function intendedReason(process: Process | undefined, reason: ExitReason): ExitReason {
  return (process instanceof ActorProcess && process.overdueReason) || reason;
}

export interface PolicySettings extends RestartSettings {
  /** While this returns true, the supervisor restarts a child even beyond `maxRestarts`. */
  readonly mustCarryOn?: () => boolean;
}

/** Decides what a supervisor does when a child ends: restart it, back off, give up or shut down. */
export class RestartPolicy {
  readonly #settings: PolicySettings;
  readonly #intensity: RestartIntensity;

  constructor(settings: PolicySettings) {
    this.#settings = settings;
    this.#intensity = new RestartIntensity(settings.maxRestarts, settings.period);
  }

  /** Refuses a significant child whose end could never have an effect. */
  check({ id, spec, restart }: ChildRecord): void {
    if (!spec.significant) return;
    if (restart === 'permanent') {
      throw new OptionsError(`Child "${id}" is significant, so its restart must be 'transient' or 'temporary'`);
    }
    if ((this.#settings.autoShutdown ?? 'never') === 'never') {
      throw new OptionsError(`Child "${id}" is significant, so its supervisor needs the option autoShutdown`);
    }
  }

  /** Whether one more restart is allowed. Publishes a restart event if it is, and logs an error if it is not. */
  permits(supervisor: Process, { id }: ChildRecord, reason: ExitReason): boolean {
    if (this.#intensity.allows(performance.now()) || this.#settings.mustCarryOn?.()) {
      publishRestart({ supervisor, id, reason });
      return true;
    }
    const { maxRestarts, period } = this.#settings;
    log(
      'error',
      { process: String(supervisor), child: id, reason: describeReason(reason) },
      `Supervisor ${supervisor} gave up: more than ${maxRestarts} restarts in ${period} ms`,
    );
    return false;
  }

  /** How long `child`, which has just ended, waits to be restarted. */
  delayFor(child: ChildRecord): number {
    const { backoff } = this.#settings;
    if (backoff === undefined) return 0;
    const now = performance.now();
    if (now - child.upSince >= backoff.max) child.failures = 0;
    const delay = backoffDelay(backoff, child.failures++, Math.random());
    child.upSince = now + delay;
    return delay;
  }

  /** Whether the supervisor's work is done, now that `ended` will not be restarted. */
  isFinishedBy(ended: ChildRecord, children: Iterable<ChildRecord>): boolean {
    if (!ended.spec.significant) return false;
    if (this.#settings.autoShutdown === 'any_significant') return true;
    for (const { spec, process, awaiting } of children) if (spec.significant && (process || awaiting)) return false;
    return true;
  }
}
