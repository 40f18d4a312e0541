import { ProcessError } from '../errors.js';
import { ProcessName } from '../process/names.js';
import { ActorProcess } from './actor-process.js';

/** A name that passes calls and casts on to the actor that holds it. */
export class NamedActor extends ProcessName<unknown> {
  async call(name: string, ...args: unknown[]): Promise<unknown> {
    return this.holder().call(name, ...args);
  }

  async callWith(options: { timeout?: number }, name: string, ...args: unknown[]): Promise<unknown> {
    return this.holder().callWith(options, name, ...args);
  }

  cast(name: string, ...args: unknown[]): Promise<void> | undefined {
    return this.holder().cast(name, ...args);
  }

  protected override holder(): ActorProcess {
    const holder = super.holder();
    // A holder on another node takes the same requests. If it is not an actor, its own node reports the error.
    if (holder instanceof ActorProcess || holder.node !== undefined) return holder as ActorProcess;
    throw new ProcessError('NOPROC', `The name "${this.key}" is held by ${holder}, which is not an actor`);
  }
}
