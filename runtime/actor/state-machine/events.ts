import { Envelope } from '../../process/signals.js';
import type { Cast } from '../call.js';

/** An event that a machine gives itself, with `nextEvent` or with a timeout. */
export class InternalEvent extends Envelope {
  readonly name: string;
  readonly args: readonly unknown[];

  constructor(name: string, args: readonly unknown[]) {
    super();
    this.name = name;
    this.args = args;
  }

  describe(): object {
    return { type: 'internal', name: this.name, args: this.args };
  }
}

/** A plain message. It is wrapped so that a socket's message is not credited again when it is tried again. */
export class InfoEvent extends Envelope {
  readonly message: unknown;

  constructor(message: unknown) {
    super();
    this.message = message;
  }

  describe(): object {
    return { type: 'info', message: this.message };
  }
}

export type MachineEvent = Cast | InternalEvent | InfoEvent;
