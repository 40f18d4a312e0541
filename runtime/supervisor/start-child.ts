import { ProcessError, RemudaError } from '../errors.js';
import type { ExitReason } from '../process/exit-reason.js';
import { describeError } from '../process/exit-reason.js';
import type { Process } from '../process/process.js';
import { started } from '../process/start.js';
import { type Child, type ChildSpec, childSpec, DEFAULT_SHUTDOWN } from './child.js';

/** The default `startTimeout` for a start that a running supervisor or a registry's key is waiting for. */
const BLOCKING_START_TIMEOUT = 30_000;

/** Makes a child's process. Every start of every kind of child goes through here. */
export function spawnChild(spec: ChildSpec, parent: Process | undefined, label: string, isBlocking: boolean): Process {
  return spec.spawn({ parent, label, stopTimeout: stopTimeoutOf(spec), isBlocking });
}

/** `brutal_kill` says how a supervisor stops the child. When the child ends by itself, its `terminate` may still run. */
function stopTimeoutOf({ shutdown }: ChildSpec): number | undefined {
  if (shutdown === 'brutal_kill') return DEFAULT_SHUTDOWN;
  return shutdown === 'infinity' || shutdown === Infinity ? undefined : shutdown;
}

/** A child that is a supervisor has no start timeout by default, because each of its own children has one. */
export function startTimeoutOf({ startTimeout, type }: ChildSpec, isBlocking: boolean): number {
  return startTimeout ?? (isBlocking && type === 'worker' ? BLOCKING_START_TIMEOUT : Infinity);
}

/** Waits for the end of a child's earlier process. Rejects if the child is stopped in the meantime. */
export async function awaitPredecessor(spec: ChildSpec, predecessor: Process): Promise<void> {
  const wasWanted = spec.canRestart?.();
  await predecessor.exited;
  if (!wasWanted || spec.canRestart?.()) return;
  throw new ProcessError('START_FAILED', `The ${spec.kind} was stopped while it waited for ${predecessor} to end`);
}

/** Starts a child with no supervisor above it. */
export async function startAlone(child: Child): Promise<Process> {
  const spec = child[childSpec]();
  return started(spawnChild(spec, undefined, spec.id ?? spec.kind, false), startTimeoutOf(spec, false));
}

/** Wraps a start error. Remuda's own errors already name their cause, so they pass up the tree with their code. */
export function startFailure(id: string, error: unknown): Error {
  if (error instanceof RemudaError) return error;
  return new ProcessError('START_FAILED', `Child "${id}" failed to start: ${describeError(error)}`, { cause: error });
}

/** Nobody awaits a restart, so its failure is logged. */
export function reportFailedRestart(supervisor: Process, id: string, error: unknown): ExitReason {
  supervisor.reportError(error, `${supervisor} could not restart "${id}"`, { child: id });
  return { kind: 'error', error };
}
