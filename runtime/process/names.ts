import { z } from 'zod';
import { OptionsError, ProcessError } from '../errors.js';
import { distributionHooks } from './distribution-hooks.js';
import type { Process } from './process.js';
import type { Name, Pid } from './types.js';

const holders = new Map<string, Process>();

/** Says why a process is not running on this node, or gives undefined if it has no reason to offer. */
export type Absence = () => string | undefined;

/** The explanations for the names that singletons may hold on other nodes. */
export const absences = new Map<string, Absence>();

export class ProcessName<M> implements Name<M> {
  readonly key: string;

  constructor(key: string) {
    if (typeof key !== 'string' || key === '') throw new OptionsError('A name must be a string that is not empty');
    this.key = key;
  }

  get pid(): Pid<M> | undefined {
    return holders.get(this.key) ?? distributionHooks?.holderOf(this.key);
  }

  send(message: M): Promise<void> | undefined {
    return this.holder().send(message);
  }

  protected holder(): Process {
    const holder = this.pid;
    if (holder !== undefined) return holder as Process;
    const fault = absences.get(this.key)?.() ?? 'it has not started, or is restarting';
    throw new ProcessError('NOPROC', `No process is named "${this.key}"; ${fault}`);
  }
}

/**
 * Makes a typed name, for the `name` option of `spawn` or `worker`. Names with the same key are the same name.
 * @example
 * const jobs = name<Job>('jobs');
 * worker({ name: jobs, run: poll });
 * jobs.send(job);
 */
export function name<M = unknown>(key: string): Name<M> {
  return new ProcessName<M>(key);
}

export const nameSchema = z.custom<Name>(
  (value) => value instanceof ProcessName,
  "expected a name made by name('…'), or by an actor's named('…')",
);

/** Called before the process is registered, so that nothing needs undoing if the name is taken. */
export function assertFree({ key }: Name): void {
  const holder = holders.get(key);
  if (holder === undefined) return;
  throw new ProcessError('NAME_TAKEN', `The name "${key}" is held by ${holder}; stop that process or choose another`);
}

export function claim(key: string, process: Process): void {
  holders.set(key, process);
  distributionHooks?.onNamed(key, process);
}

export function heldNames(): ReadonlyMap<string, Process> {
  return holders;
}

export function free(key: string): void {
  holders.delete(key);
}
