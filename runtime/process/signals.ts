import { noteSent } from './error-context.js';
import type { ExitReason } from './exit-reason.js';
import type { Down, Exit, MonitorRef, Pid } from './types.js';

// Signals are distinguished from messages by their class, which users cannot access, and never by their shape.

export class ExitMessage implements Exit {
  readonly type = 'EXIT';
  readonly pid: Pid;
  readonly reason: ExitReason;

  constructor(pid: Pid, reason: ExitReason) {
    this.pid = pid;
    this.reason = reason;
  }
}

export class DownMessage implements Down {
  readonly type = 'DOWN';
  readonly ref: MonitorRef;
  readonly pid: Pid;
  readonly reason: ExitReason;

  constructor(ref: MonitorRef, reason: ExitReason) {
    this.ref = ref;
    this.pid = ref.target;
    this.reason = reason;
  }
}

/** True for an `EXIT` that the runtime made, and false for a message that only looks like one. */
export function isExit(message: unknown): message is Exit {
  return message instanceof ExitMessage;
}

/** True for a `DOWN` that the runtime made, and false for a message that only looks like one. */
export function isDown(message: unknown): message is Down {
  return message instanceof DownMessage;
}

/** A message that the runtime wraps for its own use, such as a call. */
export abstract class Envelope {
  constructor() {
    noteSent(this);
  }

  /** How it appears in a trace or an event. */
  abstract describe(): object;

  /** Called when a full mailbox drops the message. */
  dropped(_explain: () => Error): void {}
}

export function plain(message: unknown): unknown {
  return message instanceof Envelope ? message.describe() : message;
}
