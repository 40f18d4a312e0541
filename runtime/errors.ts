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

/** An option or argument is unknown, missing or of the wrong kind. The message names it. */
export class OptionsError extends RemudaError<'INVALID_OPTIONS'> {
  constructor(message: string) {
    super('INVALID_OPTIONS', message);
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
 * that drops expired calls, or a worker pool's queue. The same work may succeed later.
 */
export function isOverload(error: unknown): boolean {
  if (error instanceof PoolError) return error.code === 'QUEUE_FULL';
  if (error instanceof DeliveryError) return 'isOverload' in error;
  const cause = error instanceof ExitError ? error.cause : error;
  return cause instanceof ProcessError && (cause.code === 'MAILBOX_FULL' || 'isOverload' in cause);
}
