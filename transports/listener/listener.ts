import { z } from 'zod';
import type { ActorProcess } from '../../runtime/actor/actor-process.js';
import {
  type DrainOptions,
  type DrainReport,
  drainSchema,
  drainWithApplication,
} from '../../runtime/application/drainable.js';
import { ExitError, OptionsError } from '../../runtime/errors.js';
import { parseOptions } from '../../runtime/options.js';
import { unowned } from '../../runtime/process/ownership.js';
import type { Process } from '../../runtime/process/process.js';
import type { Pid } from '../../runtime/process/types.js';
import { ignore } from '../../runtime/process/wait.js';
import { type Child, type ChildSpec, childSpec, startAlone } from '../../runtime/supervisor/child.js';
import { stopForGood } from '../../runtime/supervisor/service.js';
import { isRetired, retire } from '../../runtime/supervisor/supervised.js';
import { ListenError } from '../errors.js';
import type { Address } from '../socket-types.js';
import { OPERATORS, type Operator } from './census.js';
import { drain } from './drain.js';
import { type ListenOptions, listenShape } from './options.js';
import { type Protocol, protocolSchema } from './protocol.js';
import { Site } from './site.js';
import { ACCEPTORS, listenerTree } from './tree.js';

export type ListenerStatus = 'stopped' | 'running' | 'suspended' | 'draining';

/** A listener: both a child for a supervisor, and the handle on it. The handle stays valid across restarts. */
export interface Listener extends Child {
  /** The listener's supervisor, while it runs. */
  readonly pid: Pid | undefined;
  /** The port that it listens on. Throws before the first start. */
  readonly port: number;
  readonly address: Address;
  readonly status: ListenerStatus;
  /** Whether the port is open and no drain has begun. This is what a readiness check should report. */
  readonly ready: boolean;
  /** The number of live connection processes. */
  readonly connectionCount: number;
  /** The live connection processes, which can be monitored. */
  connections(): Pid[];
  /** Starts it with no supervisor above it. */
  start(): Promise<this>;
  /** Closes the port, sends each connection `shutdown`, and kills those left after the `shutdown` option. */
  stop(): Promise<void>;
  /** Closes the port, and goes on serving every connection already made. */
  suspend(): Promise<void>;
  /** Opens the port again. */
  resume(): Promise<void>;
  /**
   * Resolves when the number of connections compares to `count` in this way.
   * @example await web.waitForConnections('==', 0);
   */
  waitForConnections(operator: Operator, count: number): Promise<void>;
  /** Stops without losing a request, and reports how that went. A second call joins the first. */
  drain(options?: DrainOptions): Promise<DrainReport>;
}

export interface ListenerOptions<M = never> extends ListenOptions {
  protocol: Protocol<M>;
}

export class ListenerHandle implements Listener {
  readonly #kind: string;
  readonly #configure: () => Site;
  #site: Site | undefined;
  #draining: Promise<DrainReport> | undefined;
  /** The latest `suspend` or `resume`. They take effect in the order of their calls. */
  #switching: Promise<unknown> = Promise.resolve();

  /** `configure` checks the options, and runs at the first start. */
  constructor(kind: string, configure: () => Site) {
    this.#kind = kind;
    this.#configure = configure;
  }

  get pid(): ActorProcess | undefined {
    const root = this.#site?.root;
    return root?.alive ? (root as ActorProcess) : undefined;
  }

  get port(): number {
    return this.address.port;
  }

  get address(): Address {
    const address = this.#site?.address;
    if (address !== undefined) return address;
    throw new ListenError('NOT_RUNNING', 'The listener has no address until it has started; await its start first');
  }

  get status(): ListenerStatus {
    if (this.pid === undefined) return 'stopped';
    if (this.#draining !== undefined) return 'draining';
    return this.#site?.suspended ? 'suspended' : 'running';
  }

  get ready(): boolean {
    return this.status === 'running' && this.#site?.port !== undefined;
  }

  get connectionCount(): number {
    return this.#site?.census.connections.size ?? 0;
  }

  connections(): Pid[] {
    return [...(this.#site?.census.connections.keys() ?? [])];
  }

  async start(): Promise<this> {
    await startAlone(this);
    return this;
  }

  stop(): Promise<void> {
    return stopForGood(this.pid);
  }

  suspend(): Promise<void> {
    return this.#switch(async (site, root) => {
      if (site.suspended) return;
      site.suspended = true;
      await site.port?.sweepAndClose();
      site.admitArrivals();
      await root.request('stopChild', [ACCEPTORS], Infinity);
    });
  }

  resume(): Promise<void> {
    return this.#switch(async (site, root) => {
      if (this.#draining !== undefined) throw new ListenError('NOT_RUNNING', 'A draining listener cannot be resumed');
      if (!site.suspended) return;
      // A restart during the suspension has left acceptors that have no port.
      await root.request('stopChild', [ACCEPTORS], Infinity);
      site.suspended = false;
      try {
        await root.request('restartChild', [ACCEPTORS], Infinity);
      } catch (error) {
        site.suspended = true;
        throw error;
      }
    });
  }

  async waitForConnections(operator: Operator, count: number): Promise<void> {
    if (!Object.hasOwn(OPERATORS, operator) || !Number.isInteger(count) || count < 0) {
      throw new OptionsError(
        `waitForConnections() takes one of ${Object.keys(OPERATORS).join(' ')} and a whole number`,
      );
    }
    return this.#configured.census.until(() => OPERATORS[operator](this.connectionCount, count));
  }

  async drain(options: DrainOptions = {}): Promise<DrainReport> {
    const settings = parseOptions('drain', drainSchema, options);
    if (this.#draining !== undefined) return this.#draining;
    const root = this.pid;
    if (root === undefined) return { id: this.#site?.root?.label ?? this.#kind, finished: 0, forced: [], duration: 0 };
    // If it is killed on the way, it stays down.
    retire(root);
    const steps = { suspend: () => this.suspend().catch(ignoreStopped), stop: () => this.stop() };
    this.#draining = unowned(() => drain(this.#configured, root, steps, settings));
    return this.#draining;
  }

  [childSpec](): ChildSpec {
    const site = this.#configured;
    const tree = listenerTree(site);
    const spawn = (parent: Process | undefined, label: string): Process => {
      if (this.pid !== undefined) {
        throw new ListenError('ALREADY_STARTED', `The listener ${this.pid} is running already; stop it first`);
      }
      // A suspension outlasts a restart, but not a stop.
      site.suspended &&= parent !== undefined && parent === site.root?.parent && !isRetired(site.root);
      this.#draining = undefined;
      site.root = tree.spawn(parent, label);
      drainWithApplication(site.root, this);
      return site.root;
    };
    const { id, restart, significant } = site.settings;
    return { ...tree, id, kind: this.#kind, restart, significant, spawn };
  }

  get #configured(): Site {
    this.#site ??= this.#configure();
    return this.#site;
  }

  #switch(change: (site: Site, root: ActorProcess) => Promise<void>): Promise<void> {
    const done = this.#switching.then(() => {
      if (this.pid === undefined) throw new ListenError('NOT_RUNNING', 'The listener is not running; start it first');
      return change(this.#configured, this.pid);
    });
    this.#switching = done.catch(ignore);
    return done;
  }
}

/** A listener that stops during its drain has closed its port, which is all that the drain wanted. */
function ignoreStopped(error: unknown): void {
  if (!(error instanceof ExitError || error instanceof ListenError)) throw error;
}

const schema = z.strictObject({ ...listenShape, protocol: protocolSchema });

/**
 * Defines a listener: a supervised tree that accepts TCP connections and gives each a process.
 * @example
 * const echo = listener({
 *   port: 7000,
 *   protocol: async (socket) => {
 *     for await (const data of socket) await socket.send(data);
 *   },
 * });
 */
export function listener<M = never>(options: ListenerOptions<M>): Listener {
  return new ListenerHandle('listener', () => {
    const { protocol, ...settings } = parseOptions('listener', schema, options);
    return new Site(settings, protocol);
  });
}
