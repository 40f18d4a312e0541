import { z } from 'zod';
import { ActorProcess } from '../actor/actor-process.js';
import { timeoutOf } from '../actor/call.js';
import { OptionsError, ProcessError } from '../errors.js';
import { duration, parseOptions } from '../options.js';
import { asLocal } from '../process/base-process.js';
import { heldNames } from '../process/names.js';
import type { Process } from '../process/process.js';
import { OneShotTimer } from '../process/timers.js';
import type { Name, Pid } from '../process/types.js';
import type { ChildStart } from '../supervisor/child.js';
import { type Child, childRules, childShape } from '../supervisor/child.js';
import { ChildHandle } from '../supervisor/child-handle.js';
import type { OpenCarrier } from './carrier.js';
import { acceptedBy } from './exports.js';
import { type Accepts, acceptsSchema, exposuresSchema } from './exposure.js';
import { Mesh, type MeshSettings } from './mesh.js';
import { type SingletonHost, singleton } from './singleton.js';
import { StartBudget } from './start-budget.js';
import type { RemudaNode } from './types.js';

export const nodeShape = {
  ...childShape,
  expose: exposuresSchema,
  heartbeat: z.number().min(1).max(3_600_000).default(1000),
  timeout: duration.default(5000),
};

export class NodeHandle extends ChildHandle implements RemudaNode, SingletonHost {
  readonly name: string;
  readonly startBudget = new StartBudget();
  readonly #watchers: Set<Process>;

  constructor(settings: MeshSettings & z.output<z.ZodObject<typeof nodeShape>>, open: OpenCarrier) {
    const { shutdown, heartbeat, timeout } = settings;
    if (timeout < 2 * heartbeat) throw new OptionsError("A node's timeout must be at least twice its heartbeat");
    const watchers = new Set<Process>();
    const spawn = (start: ChildStart) => new ActorProcess(start, new Mesh(settings, open, watchers));
    super('node', () => ({ ...childRules(settings), kind: 'node', type: 'worker', shutdown, spawn }));
    this.name = settings.name;
    this.#watchers = watchers;
  }

  get mesh(): Mesh | undefined {
    const mesh = this.pid?.behaviour as Mesh | undefined;
    return mesh?.carrier && mesh;
  }

  peers(): string[] {
    return this.mesh?.directory.peerNames() ?? [];
  }

  watch(pid: Pid): string[] {
    const watcher = asLocal('watch', pid);
    if (!this.#watchers.has(watcher)) {
      this.#watchers.add(watcher);
      watcher.own(() => this.#watchers.delete(watcher));
    }
    return this.peers();
  }

  whereis({ key }: Name, node: string): never {
    return (node === this.name ? heldNames().get(key) : this.mesh?.directory.holderOf(key, node)) as never;
  }

  async resolve({ key }: Name, options = {}): Promise<never> {
    const timeout = timeoutOf(options, 'resolve');
    const holder = await this.awaitHolder([key], timeout);
    if (holder !== undefined) return holder as never;
    const advice = this.mesh?.exposures.ofName(key)
      ? 'its node is not up, or does not expose it'
      : 'add it to expose here too';
    throw new ProcessError('NOPROC', `No process was named "${key}" within ${timeout} ms; ${advice}`);
  }

  awaitHolder(keys: readonly string[], timeout: number): Promise<Process | undefined> {
    const { directory } = this.process.behaviour as Mesh;
    const find = () => keys.map((key) => heldNames().get(key) ?? directory.holderOf(key)).find(Boolean);
    return new Promise((resolve) => {
      const settle = () => {
        timer.cancel();
        directory.waiters.delete(look);
        resolve(find());
      };
      const look = () => find() && settle();
      const timer = new OneShotTimer(timeout, settle);
      directory.waiters.add(look);
      look();
    });
  }

  accept(pid: Pid, accepts: Accepts): void {
    acceptedBy.set(asLocal('accept', pid), parseOptions('accept', acceptsSchema, accepts));
  }

  singleton(child: Child): Child {
    return singleton(this, child);
  }
}
