import { ExitError } from '../errors.js';
import { eventChannel } from '../events.js';
import { metadataOf } from '../log-metadata.js';
import { log } from '../logger.js';
import { describeError, isReadable } from './exit-reason.js';
import type { Process, SocketOrigin } from './process.js';
import type { Pid } from './types.js';

/** Published on `remuda:process:crash`. */
export interface CrashEvent {
  readonly pid: Pid;
  readonly error: unknown;
  /** If the error came out of a socket's callback: the address of that socket's peer. The socket has been destroyed. */
  readonly socket?: SocketOrigin;
}

const publishCrash = eventChannel<CrashEvent>('process:crash');

/** What a report says about a process: what its supervisor knows it by, and the work that it has in hand. */
export function detailsOf(process: Process): Record<string, unknown> {
  return { ...metadataOf(process), ...process.parent?.describeChild?.(process), ...process.describe() };
}

function fields(process: Process, error: unknown): Record<string, unknown> {
  return { process: String(process), ...detailsOf(process), err: error };
}

/** Logs and publishes a crash. Processes that end because they were linked to the crashed one are not reported. */
export function reportCrash(process: Process, error: unknown, socket?: SocketOrigin): void {
  const where = socket ? ` in a callback of its socket to ${socket.peer}, which was destroyed` : '';
  const entry = socket ? { ...fields(process, error), socket: socket.peer } : fields(process, error);
  log('error', entry, `Process ${process} crashed${where}: ${describeError(error)}`);
  publishCrash(socket ? { pid: process, error, socket } : { pid: process, error });
}

/** Reports an error from code that outlived its process, unless the error only says that the process has ended. */
export function reportLateError(process: Process, error: unknown): void {
  if (isCausedByExit(process, error)) return;
  log('error', fields(process, error), `Process ${process} raised an error after it ended: ${describeError(error)}`);
}

/** Reports an unhandled rejection under `strayRejections: 'log'`, where it ends no process. */
export function reportRejection(process: Process | undefined, error: unknown): void {
  if (process === undefined) log('error', { err: error }, `Unhandled rejection: ${describeError(error)}`);
  else if (!isCausedByExit(process, error))
    log('error', fields(process, error), `Unhandled rejection in process ${process}: ${describeError(error)}`);
}

function isCausedByExit(process: Process, error: unknown): boolean {
  return (
    isReadable(error) &&
    (hasSameExitReason(process, error) || hasSameExitReason(process, (error as Error | null)?.cause))
  );
}

/**
 * Compares reasons, not pids, because a call or a task may report the exit of the linked process that caused this one.
 * Node's own functions wrap an abort signal's reason as their error's `cause`; `fetch` throws it as it is.
 */
function hasSameExitReason(process: Process, error: unknown): boolean {
  return error instanceof ExitError && error.reason === process.reason;
}
