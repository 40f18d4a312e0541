import { z } from 'zod';
import { ActorKind } from '../actor/actor-kind.js';
import { ActorProcess } from '../actor/actor-process.js';
import { limit, parseOptions } from '../options.js';
import { asProcess } from '../process/base-process.js';
import type { Pid } from '../process/types.js';
import {
  type Child,
  type ChildOptions,
  type ChildSpec,
  childRules,
  type PidOf,
  type Restart,
  specOf,
  supervisorShape,
} from './child.js';
import { ChildHandle } from './child-handle.js';
import type { ChildCounts, ChildInfo } from './child-record.js';
import { DynamicSupervision } from './dynamic-supervision.js';
import { type RestartOptions, restartShape } from './restart-options.js';

/** How children are made: an actor, whose `init` takes the arguments, or a function that returns any child. */
export type ChildTemplate =
  { start(...args: never): Promise<Pid>; named(key: string): unknown } | ((...args: never) => Child);

export type ArgumentsOf<T> = T extends (...args: infer Args) => unknown
  ? Args
  : T extends { start(...args: infer Args): unknown }
    ? Args
    : never;

export type PidFrom<T> = T extends (...args: never) => infer C ? PidOf<C> : PidOf<T>;

/**
 * The options of `dynamicSupervisor` and `registry`. `id`, `restart` and `shutdown` apply to the supervisor itself, not
 * to its children.
 */
export interface DynamicSupervisorOptions<T extends ChildTemplate> extends RestartOptions, ChildOptions {
  /** An actor, or a function that makes a child from the arguments of each start. */
  child: T;
  /** Past this many children, starting another is refused. Default: no limit. */
  maxChildren?: number;
}

/** What a dynamic supervisor and a registry share. Each is both a child and the handle on its latest process. */
export interface ChildSet<P extends Pid> extends Child {
  readonly pid: Pid | undefined;
  /** Starts it with no supervisor above it. */
  start(): Promise<this>;
  /** Stops all the children at once, then itself. */
  stop(): Promise<void>;
  children(): Promise<ChildInfo<P>[]>;
  countChildren(): Promise<ChildCounts>;
}

/** A supervisor of children that are started on demand, each from the arguments `Args`. */
export interface DynamicSupervisor<Args extends unknown[], P extends Pid = Pid> extends ChildSet<P> {
  /** Resolves when the child has started. It gets the same arguments at each restart. */
  startChild(...args: Args): Promise<P>;
  /** Stops a child and removes it. If the child is waiting to be restarted, pass its last pid. */
  stopChild(pid: Pid): Promise<void>;
}

const schema = z.lazy(() =>
  z.strictObject({
    ...supervisorShape,
    ...restartShape,
    maxChildren: limit().default(Infinity),
    child: z.custom<ActorKind | ((...args: unknown[]) => Child)>(
      (value) => value instanceof ActorKind || typeof value === 'function',
      'expected an actor, or a function that returns a child',
    ),
  }),
);

export class ChildSetHandle extends ChildHandle {
  constructor(kind: string, options: unknown, defaultRestart: Restart) {
    super(
      kind,
      () => {
        const { child, shutdown, ...settings } = parseOptions(kind, schema, options);
        const specFor =
          child instanceof ActorKind ? child.specMaker() : (args: readonly unknown[]) => specOf(child(...args));
        const plan = { ...settings, defaultRestart, specFor };
        const spawn: ChildSpec['spawn'] = (start) => new ActorProcess(start, new DynamicSupervision(plan));
        return { ...childRules(settings), kind, type: 'supervisor', shutdown, spawn };
      },
      { orphan: 'replace' },
    );
  }

  children(): Promise<unknown> {
    return this.ask('children');
  }

  countChildren(): Promise<unknown> {
    return this.ask('countChildren');
  }

  protected async ask(name: string, args: readonly unknown[] = []): Promise<unknown> {
    return this.process.request(name, args, Infinity);
  }
}

class DynamicSupervisorHandle extends ChildSetHandle {
  startChild(...args: unknown[]): Promise<unknown> {
    return this.ask('startChild', args);
  }

  async stopChild(pid: Pid): Promise<unknown> {
    return this.ask('stopChild', [asProcess(pid)]);
  }
}

/**
 * Defines a supervisor that starts empty, and gets children of one kind on demand. `startChild` is typed by the
 * arguments of `child`.
 * @example
 * const uploads = await dynamicSupervisor({
 *   child: (url: string) => worker({ run: (self) => upload(url, self.signal), restart: 'transient' }),
 * }).start();
 * await uploads.startChild('https://example.org/a');
 */
export function dynamicSupervisor<T extends ChildTemplate>(
  options: DynamicSupervisorOptions<T>,
): DynamicSupervisor<ArgumentsOf<T>, PidFrom<T>> {
  return new DynamicSupervisorHandle('dynamicSupervisor', options, 'permanent') as never;
}
