import { ExitError } from '../errors.js';
import { eventChannel } from '../events.js';
import { metadataOf } from '../log-metadata.js';
import { log } from '../logger.js';
import { errorChannel, errorContextOf } from './error-context.js';
import { describeError, isReadable } from './exit-reason.js';
import { copyContext, unownedIn } from './ownership.js';
import type { Process, SocketOrigin } from './process.js';
import type { Pid } from './types.js';

/** Published on `remuda:process:crash`. */
export interface CrashEvent {
  readonly pid: Pid;
  readonly error: unknown;
  /** If the error came out of a socket's callback: the address of that socket's peer. The socket has been destroyed. */
  readonly socket?: SocketOrigin;
}

/**
 * Published on `remuda:process:error`, once for each crash and for each error that was only logged, such as one that
 * came after its process had ended. Subscribers run in the async context of the request that the error belongs to.
 */
export interface ProcessErrorEvent {
  /** Undefined for a rejection that no process owns, under `strayRejections: 'log'`. */
  readonly pid: Pid | undefined;
  readonly error: unknown;
  /** The fields of the log entry, such as `request`, `requestId` and `call`. */
  readonly details: Readonly<Record<string, unknown>>;
}

const publishCrash = eventChannel<CrashEvent>('process:crash');

/** What a report says about a process: what its supervisor knows it by, and the work that it has in hand. */
export function detailsOf(process: Process): Record<string, unknown> {
  return { ...metadataOf(process), ...process.parent?.describeChild?.(process), ...process.describe() };
}

/** The errors and processes whose failure has been published, so that those who fail as a result are not. */
const published = new WeakSet<object>();

/** Logs an error that no code has handled, and publishes it on `remuda:process:error`. */
export function reportError(
  process: Process | undefined,
  error: unknown,
  message: string,
  details: Record<string, unknown>,
  context = errorContextOf(process),
): void {
  const write = () => log('error', { ...(process && { process: String(process) }), ...details, err: error }, message);
  if (!errorChannel.hasSubscribers) {
    write();
    return;
  }
  // The log is written in the context too, because error trackers attach console output to the current request.
  unownedIn(context, () => {
    write();
    if (isReadable(error) && followsFromPublished(error)) return;
    if (Object(error) === error) published.add(error as object);
    else if (process !== undefined) published.add(process);
    errorChannel.publish({ pid: process, error, details } satisfies ProcessErrorEvent);
  });
}

/** Whether the error only says that a call or a task has failed, because of a crash that has been published. */
function followsFromPublished(error: unknown): boolean {
  if (!(error instanceof ExitError) || error.reason.kind !== 'error') return false;
  const { error: cause } = error.reason;
  if (Object(cause) !== cause) return published.has(error.pid);
  return published.has(cause as object) || (isReadable(cause) && followsFromPublished(cause));
}

/** Logs and publishes a crash. Processes that end because they were linked to the crashed one are not reported. */
export function reportCrash(process: Process, error: unknown, socket?: SocketOrigin): void {
  const where = socket ? ` in a callback of its socket to ${socket.peer}, which was destroyed` : '';
  const details = socket ? { ...detailsOf(process), socket: socket.peer } : detailsOf(process);
  reportError(process, error, `Process ${process} crashed${where}: ${describeError(error)}`, details);
  publishCrash(socket ? { pid: process, error, socket } : { pid: process, error });
}

/** Reports an error from code that outlived its process, unless the error only says that the process has ended. */
export function reportLateError(process: Process, error: unknown): void {
  if (isCausedByExit(process, error)) return;
  const message = `Process ${process} raised an error after it ended: ${describeError(error)}`;
  // If the report belonged to the process, a logger that fails in a callback would cause report after report.
  unownedIn(copyContext(), () => reportError(process, error, message, detailsOf(process)));
}

/** Reports an unhandled rejection under `strayRejections: 'log'`, where it ends no process. */
export function reportRejection(process: Process | undefined, error: unknown): void {
  if (process === undefined) reportError(undefined, error, `Unhandled rejection: ${describeError(error)}`, {});
  else if (!isCausedByExit(process, error))
    reportError(
      process,
      error,
      `Unhandled rejection in process ${process}: ${describeError(error)}`,
      detailsOf(process),
    );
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
