import { ExitError } from '../errors.js';
import { eventChannel } from '../events.js';
import { log } from '../logger.js';
import { describeError, isReadable } from './exit-reason.js';
import type { Process } from './process.js';
import type { Pid } from './types.js';

/** Published on `remuda:process:crash`. */
export interface CrashEvent {
  readonly pid: Pid;
  readonly error: unknown;
}

const publishCrash = eventChannel<CrashEvent>('process:crash');

function fields(process: Process, error: unknown): Record<string, unknown> {
  return { process: String(process), ...process.describe(), err: error };
}

/** The one report of a crash. Processes that end because they were linked to it add none. */
export function reportCrash(process: Process, error: unknown): void {
  log('error', fields(process, error), `Process ${process} crashed: ${describeError(error)}`);
  publishCrash({ pid: process, error });
}

/** Reports an error from code that outlived its process, unless it is only that code learning of the end. */
export function reportLateError(process: Process, error: unknown): void {
  if (isReadable(error) && (isEchoOfEnd(process, error) || isEchoOfEnd(process, (error as Error | null)?.cause)))
    return;
  log('error', fields(process, error), `Process ${process} raised an error after it ended: ${describeError(error)}`);
}

/**
 * The end may also be heard from the linked process that caused it, through a call or a task.
 * Node's own functions wrap an abort signal's reason as the `cause` of their error; `fetch` throws it as it is.
 */
function isEchoOfEnd(process: Process, error: unknown): boolean {
  return error instanceof ExitError && error.reason === process.reason;
}
