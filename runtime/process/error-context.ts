// The async context in which a process's errors are reported. An error tracker keeps its user and request in that
// context, but a failure is usually noticed outside it: after the stack has unwound, or in another process.

import type { AsyncResource } from 'node:async_hooks';
import { channel } from 'node:diagnostics_channel';
import { Mailbox } from './mailbox.js';
import { copyContext, owningTurn, type Turn } from './ownership.js';
import type { Process } from './process.js';

/** No context is kept unless this channel has a subscriber. */
export const errorChannel = channel('remuda:process:error');

/** The context of each call's or cast's sender. */
const ofMessage = new WeakMap<object, AsyncResource>();
/** For each turn that has taken a message, the context of that message's sender, if it has one. */
const ofTurn = new WeakMap<Turn, AsyncResource | undefined>();

/** The context of the work that the running code is part of. Pass it on to whatever continues that work. */
export function currentErrorContext(): AsyncResource | undefined {
  if (!errorChannel.hasSubscribers) return undefined;
  const turn = owningTurn();
  return (turn && (turn.process.errorContext ?? ofTurn.get(turn))) ?? copyContext();
}

/** The running code's context counts only if that code is the process's own, since any process can end another. */
export function errorContextOf(process: Process | undefined): AsyncResource | undefined {
  return process?.errorContext ?? (owningTurn()?.process === process ? currentErrorContext() : undefined);
}

export function noteSent(message: object): void {
  const context = currentErrorContext();
  if (context !== undefined) ofMessage.set(message, context);
}

/** A mailbox that gives a turn the context of the message that it handles. */
export class ProcessMailbox extends Mailbox {
  override shift(): unknown {
    const message = super.shift();
    if (errorChannel.hasSubscribers) noteTaken(message);
    return message;
  }
}

/** A turn handles the first message that it takes. It takes others only to discard them. */
function noteTaken(message: unknown): void {
  const turn = owningTurn();
  if (turn !== undefined && !ofTurn.has(turn)) ofTurn.set(turn, ofMessage.get(message as object));
}
