import { ProcessError } from '../../errors.js';
import type { Pid } from '../../process/types.js';
import { Call } from '../call.js';
import type { Definition } from './definition.js';
import type { MachineEvent } from './events.js';

/**
 * The events that wait for a change of state, oldest first. Calls are counted apart from the other events, so that a
 * flood of calls, which can be turned away, leaves room for the events that cannot.
 */
export class PostponedEvents {
  readonly #definition: Definition;
  /** Each event, with the function that ends its span if it is a traced call. */
  readonly #events = new Map<MachineEvent, Call['onAnswer']>();
  #calls = 0;

  constructor(definition: Definition) {
    this.#definition = definition;
  }

  get size(): number {
    return this.#events.size;
  }

  /** Past the limit, this rejects a call, and throws for any other event. */
  add(event: MachineEvent, machine: Pid): void {
    const { maxPostponed } = this.#definition;
    if (event instanceof Call) {
      if (this.#calls < maxPostponed) this.#addCall(event);
      else event.reject(this.#fullError(machine, 'calls'));
    } else {
      if (this.size - this.#calls >= maxPostponed) throw this.#fullError(machine, 'events');
      this.#events.set(event, undefined);
    }
  }

  /** Takes the events to be tried again. The span of a call ends here, since its next attempt gets a new one. */
  takeAll(): MachineEvent[] {
    const events = [...this.#events.keys()];
    for (const [event, endSpan] of this.#events) {
      if (!(event instanceof Call && event.isOpen)) continue;
      event.onAnswer = undefined;
      endSpan?.();
    }
    this.#events.clear();
    this.#calls = 0;
    return events;
  }

  calls(): Call[] {
    return [...this.#events.keys()].filter((event) => event instanceof Call);
  }

  #addCall(call: Call): void {
    const dropsExpired = this.#definition.mailbox.shedder !== undefined;
    if (dropsExpired && !call.isOpen) return;
    const endSpan = call.onAnswer;
    this.#events.set(call, endSpan);
    this.#calls++;
    if (!dropsExpired) return;
    call.onAnswer = (failure) => {
      this.#events.delete(call);
      this.#calls--;
      endSpan?.(failure);
    };
  }

  #fullError(machine: Pid, what: string): ProcessError {
    const { maxPostponed } = this.#definition;
    return new ProcessError(
      'MAILBOX_FULL',
      `${machine} has postponed ${maxPostponed} ${what}, which is its maxPostponed`,
    );
  }
}
