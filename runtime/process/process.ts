import type { AsyncResource } from 'node:async_hooks';
import type { ExitError } from '../errors.js';
import type { ExitReason } from './exit-reason.js';
import type { Mailbox, Meter } from './mailbox.js';
import type { SmallSet } from './small-set.js';
import type { BaseSelf, Pid, Resource } from './types.js';

/** The internal view of a process: its `Pid` and `Self` interfaces, plus the members that are hidden from users. */
export interface Process extends Pid<unknown>, BaseSelf {
  readonly pid: Process;
  readonly parent: Process | undefined;
  readonly name: string | undefined;
  /** Why it ended. Undefined while it is alive. */
  readonly reason: ExitReason | undefined;
  /** Whether an actor's `init` has finished, or a function has begun. */
  readonly hasStarted: boolean;
  readonly mailboxSize: number;
  /** Defined once a message has been sent to a process whose mailbox is bounded. */
  readonly capacity: { readonly dropped: number; readonly waitingSenders: number } | undefined;
  /** The async context in which its errors are reported, if it works for one request or caller all its life. */
  errorContext: AsyncResource | undefined;

  send(message: unknown): Promise<void> | undefined;
  /** Queues a message, whatever the mailbox's capacity. */
  deliver(message: unknown, meter?: Meter): void;
  /** Takes the messages that match out of the mailbox, and returns them in order. */
  removeMessages(match: (message: unknown) => boolean): unknown[];
  /** The live processes that it has started and is still linked to. */
  children(): Process[];
  /** Takes an exit signal, from a link or from `sendExit`. */
  receiveExit(from: Process, reason: ExitReason): void;
  /** Ends the process for an error that its own code raised, and reports that. */
  crash(error: unknown, socket?: SocketOrigin): void;
  /** Logs and publishes an error that the process survives. */
  reportError(error: unknown, message: string, details?: Record<string, unknown>, context?: AsyncResource): void;
  /** Ends the process at once, with no report. */
  end(reason: ExitReason): void;
  /** The error that its waits reject with once it has ended. */
  exitError(): ExitError;
  /** The promise for a wait that is begun after the process has ended. */
  lateWait(): Promise<never>;
  /** Details of the current work, such as the request, for logs and inspection. */
  describe(): Record<string, unknown> | undefined;
  /** What a report should say about one of its children, such as the child's key in a registry. */
  describeChild?(child: Process): Record<string, unknown> | undefined;

  // Only the runtime uses the fields below.
  readonly mailbox: Mailbox | undefined;
  links: SmallSet<Process>;
  watchers: SmallSet<Watcher>;
  readonly resources: SmallSet<Resource>;
  /** Set while someone waits for the start. If the process ends first, this gets the reason and must report it. */
  onStart: ((failure?: ExitReason) => void) | undefined;
  older: Process | undefined;
  newer: Process | undefined;
}

/** An object that is notified when a process ends. It runs during the exit, so it must never be user code. */
export interface Watcher {
  down(reason: ExitReason): void;
}

/** The socket whose callback threw an exception, and which was destroyed as a result. */
export interface SocketOrigin {
  /** The address of its other end. */
  readonly peer: string;
}
