import type { Process } from '../process/process.js';
import { Call } from './call.js';

/** A request to the runtime about an actor, as Erlang's `sys` makes. A suspended actor still answers it. */
export class SystemCall extends Call {
  readonly run: () => unknown;

  constructor(target: Process, name: string, timeout: number, run: () => unknown) {
    super(target, name, [], timeout);
    this.run = run;
  }
}

/** One that has timed out has no effect, since its caller has been told that it failed. */
export function serveSystemCall(call: SystemCall): void {
  try {
    if (call.isOpen) call.resolve(call.run());
  } catch (error) {
    call.reject(error);
  }
}
