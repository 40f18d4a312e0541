import { ProcessError, RemudaError } from '../errors.js';
import { eventChannel } from '../events.js';
import { log } from '../logger.js';
import { duration, limit } from '../options.js';
import { describeError, describeReason, type ExitReason, isOrderly, shutdown } from '../process/exit-reason.js';
import type { Process } from '../process/process.js';
import type { Pid } from '../process/types.js';
import type { Restart } from './child.js';
import { RestartIntensity } from './restart-intensity.js';

/** How many restarts a supervisor tolerates before it stops its children and ends. */
export interface RestartOptions {
  /** The most restarts within `period`. Default: 3. */
  maxRestarts?: number;
  /** In milliseconds. Default: 5000. */
  period?: number;
}

export const restartShape = { maxRestarts: limit(0).default(3), period: duration.default(5000) };

/** Published on `remuda:supervisor:restart`. */
export interface RestartEvent {
  readonly supervisor: Pid;
  readonly id: string;
  readonly reason: ExitReason;
}

const publishRestart = eventChannel<RestartEvent>('supervisor:restart');

export const GAVE_UP = shutdown('max_restarts');

/** Processes that were stopped through their own handle, which no supervisor should undo. */
const retired = new WeakSet<Process>();

export function retire(process: Process): void {
  retired.add(process);
}

export function isDueRestart(process: Process, restart: Restart, reason: ExitReason): boolean {
  if (restart === 'temporary' || retired.has(process)) return false;
  return restart === 'permanent' || !isOrderly(reason);
}

/** Decides whether one supervisor may restart once more, and tells the world either way. */
export class RestartPolicy {
  readonly #intensity: RestartIntensity;

  constructor({ maxRestarts, period }: Required<RestartOptions>) {
    this.#intensity = new RestartIntensity(maxRestarts, period);
  }

  permits(supervisor: Process, id: string, reason: ExitReason): boolean {
    if (this.#intensity.allows(performance.now())) {
      publishRestart({ supervisor, id, reason });
      return true;
    }
    const { maxRestarts, period } = this.#intensity;
    log(
      'error',
      { process: String(supervisor), child: id, reason: describeReason(reason) },
      `Supervisor ${supervisor} gave up: more than ${maxRestarts} restarts in ${period} ms`,
    );
    return false;
  }
}

/** Remuda's own errors name their cause already, and keep their code on the way up the tree. */
export function startFailure(id: string, error: unknown): Error {
  if (error instanceof RemudaError) return error;
  return new ProcessError('START_FAILED', `Child "${id}" failed to start: ${describeError(error)}`, { cause: error });
}

/** Nobody awaits a restart, so its failure is logged. */
export function reportFailedRestart(supervisor: Process, id: string, error: unknown): ExitReason {
  log('error', { process: String(supervisor), child: id, err: error }, `${supervisor} could not restart "${id}"`);
  return { kind: 'error', error };
}
