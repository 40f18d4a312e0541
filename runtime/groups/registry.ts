import type { Pid } from '../process/types.js';
import type { DynamicSupervision } from '../supervisor/dynamic-supervision.js';
import {
  type ArgumentsOf,
  type ChildSet,
  ChildSetHandle,
  type ChildTemplate,
  type DynamicSupervisorOptions,
  type PidFrom,
} from '../supervisor/dynamic-supervisor.js';
import { encodeKey, type Key } from './key.js';

/** A supervisor of one child per key. The key is the first of a child's arguments. */
export interface Registry<Args extends unknown[], P extends Pid = Pid> extends ChildSet<P> {
  /**
   * Resolves with the key's child, and starts it if there is none. Concurrent calls start only one child. If the child
   * is stopping, this waits for it to end and starts a new one.
   */
  getOrStart(...args: KeyedArguments<Args>): Promise<P>;
  /** The key's child, if it is running. */
  get(key: KeyedArguments<Args>[0]): P | undefined;
  /** The keys whose children are running. */
  keys(): KeyedArguments<Args>[0][];
  /** Stops the key's child. */
  stopChild(key: KeyedArguments<Args>[0]): Promise<void>;
}

/** A child that takes no argument still needs a key. */
type KeyedArguments<Args extends unknown[]> = Args extends [] ? [key: Key] : Args;

class RegistryHandle extends ChildSetHandle {
  async getOrStart(key: unknown, ...rest: unknown[]): Promise<unknown> {
    return this.get(key) ?? this.ask('getOrStart', [encodeKey(key), key, ...rest]);
  }

  get(key: unknown): Pid | undefined {
    const child = this.#supervision?.byKey.get(encodeKey(key));
    return child?.isUsable ? child.process : undefined;
  }

  keys(): unknown[] {
    const children = [...(this.#supervision?.byKey.values() ?? [])];
    return children.filter((child) => child.isUsable).map((child) => child.args?.[0]);
  }

  async stopChild(key: unknown): Promise<unknown> {
    return this.ask('stopChild', [encodeKey(key)]);
  }

  get #supervision(): DynamicSupervision | undefined {
    return this.pid?.behaviour as DynamicSupervision | undefined;
  }
}

/**
 * Defines a registry: a supervisor that keeps one child per key, such as an actor per room. Children are temporary by
 * default, so a child that ends is started afresh by the next `getOrStart`.
 * @example
 * const rooms = await registry({ child: room }).start();
 * await (await rooms.getOrStart('lobby')).call('join', user);
 */
export function registry<T extends ChildTemplate>(
  options: DynamicSupervisorOptions<T>,
): Registry<ArgumentsOf<T>, PidFrom<T>> {
  return new RegistryHandle('registry', options, 'temporary') as never;
}
