import { otherCopyHint } from './process/copies.js';
import { describeReason, type ExitReason } from './process/exit-reason.js';
import type { Pid } from './process/types.js';

/** The base of Remuda's errors. `code` is stable; the message is for people and may change. */
export class RemudaError<Code extends string = string> extends Error {
  readonly code: Code;

  constructor(code: Code, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
  }
}

/** The refusals that a value gets if another copy of the package has made it. */
const EXPECTS_INSTANCE = /expected (?:a (?:pid|child|group|name made)|route\()/i;

/** An option or argument is unknown, missing or of the wrong kind. The message names it. */
export class OptionsError extends RemudaError<'INVALID_OPTIONS'> {
  constructor(message: string) {
    super('INVALID_OPTIONS', EXPECTS_INSTANCE.test(message) ? message + otherCopyHint() : message);
  }
}

/** A process could not be started, reached or called. */
export class ProcessError extends RemudaError<
  | 'NOPROC'
  | 'NAME_TAKEN'
  | 'START_FAILED'
  | 'CALL_TIMEOUT'
  | 'CALLING_SELF'
  | 'UNKNOWN_CALL'
  | 'BAD_RECEIVE'
  | 'MAILBOX_FULL'
  | 'TASK_TIMEOUT'
  | 'SOCKET_DESTROYED'
> {}

/** A supervisor refused a change to its children. */
export class SupervisorError extends RemudaError<'NO_SUCH_CHILD' | 'CHILD_EXISTS' | 'CHILD_RUNNING' | 'MAX_CHILDREN'> {}

/** A worker pool could not run a job, or lost the thread that ran it. A job's own error is thrown as it is. */
export class PoolError extends RemudaError<
  'QUEUE_FULL' | 'UNKNOWN_JOB' | 'UNCLONEABLE' | 'WORKER_EXITED' | 'WORKER_OUT_OF_MEMORY' | 'WORKER_CRASHED'
> {}

/** A node could not start, or a message could not be sent to another node or was refused there. */
export class NodeError extends RemudaError<
  'ALREADY_STARTED' | 'CONNECT_FAILED' | 'NAME_TAKEN' | 'UNENCODABLE' | 'TOO_LARGE' | 'REFUSED'
> {}

/**
 * A request to a keyed actor has failed. After `NOT_DELIVERED` the actor has not seen the request and never will, so it
 * is safe to repeat. After `OUTCOME_UNKNOWN` the actor may have handled it, wholly or in part.
 */
export class DeliveryError extends RemudaError<'NOT_DELIVERED' | 'OUTCOME_UNKNOWN'> {}

/**
 * A durable actor could not do what was asked, and has changed nothing.
 *
 * - `UNSTORABLE`: a value cannot be stored. `path` names it, as in `state.items[3].onDone`.
 * - `TOO_LARGE`: a value is over its limit. `path` names its largest part.
 * - `ID_REUSED`: the call's id was used before, with another name or other arguments.
 * - `UNREADABLE`: what is stored for this key is damaged, or cannot be migrated.
 * - `NEWER_STATE`: a later `version` of the actor has stored this key's state.
 * - `TURN_TIMEOUT`: the turn took longer than `turnTimeout`.
 * - `TURN_ENDED`: a turn was used after it had ended.
 * - `EVENTS_GONE`: the events that a reader asked for are no longer kept.
 */
export class DurableError extends RemudaError<
  | 'UNSTORABLE'
  | 'TOO_LARGE'
  | 'ID_REUSED'
  | 'UNREADABLE'
  | 'NEWER_STATE'
  | 'TURN_TIMEOUT'
  | 'TURN_ENDED'
  | 'EVENTS_GONE'
> {
  declare readonly path?: string;
}

/**
 * The store of a durable actor has failed.
 *
 * - `STORE_UNAVAILABLE`: it is locked, absent or too slow. It may be back soon.
 * - `STORE_FULL`: its disk is full.
 * - `STORE_DAMAGED`: its file or a table is damaged.
 * - `STORE_UNSUPPORTED`: its driver is missing or unsafe, or a later release has written its tables.
 * - `STORE_FAILED`: it refused for another reason, which is the error's `cause`.
 */
export class StoreError extends RemudaError<
  'STORE_UNAVAILABLE' | 'STORE_FULL' | 'STORE_DAMAGED' | 'STORE_UNSUPPORTED' | 'STORE_FAILED'
> {
  /** Whether a commit that failed in this way may have been applied, or may still be. */
  readonly mayHaveCommitted: boolean;

  constructor(code: StoreError['code'], message: string, options?: ErrorOptions & { mayHaveCommitted?: boolean }) {
    super(code, message, options);
    this.mayHaveCommitted = options?.mayHaveCommitted ?? false;
  }
}

/** A cluster's worker has ended or been killed, or a rolling restart has stopped. */
export class ClusterError extends RemudaError<'WORKER_EXITED' | 'WORKER_NOT_READY' | 'WORKER_STUCK' | 'ROLL_FAILED'> {}

/** A wait was cut short because a process ended: either the waiting process or the process it was waiting for. */
export class ExitError extends RemudaError<'EXITED'> {
  readonly pid: Pid;
  readonly reason: ExitReason;

  constructor(pid: Pid, reason: ExitReason) {
    super(
      'EXITED',
      `Process ${pid} ended: ${describeReason(reason)}`,
      reason.kind === 'error' ? { cause: reason.error } : undefined,
    );
    this.pid = pid;
    this.reason = reason;
  }
}

/**
 * Whether an error means that work was turned away because something was full: an actor's mailbox, an actor
 * that drops expired calls, or a worker pool's queue. A store that is unavailable counts too. The same work may succeed
 * later.
 */
export function isOverload(error: unknown): boolean {
  if (error instanceof PoolError) return error.code === 'QUEUE_FULL';
  if (error instanceof StoreError) return error.code === 'STORE_UNAVAILABLE';
  if (error instanceof DeliveryError) return 'isOverload' in error;
  const cause = error instanceof ExitError ? error.cause : error;
  return cause instanceof ProcessError && (cause.code === 'MAILBOX_FULL' || 'isOverload' in cause);
}
