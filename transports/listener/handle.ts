import { z } from 'zod';
import { type DrainOptions, type DrainReport, ExitError, OptionsError, type Pid } from '../../runtime/index.js';
import {
  type ActorProcess,
  asProcess,
  ChildHandle,
  type ChildSpec,
  type ChildStart,
  childRules,
  type Drainable,
  drainSchema,
  drainWithApplication,
  type HandleOptions,
  ignore,
  type Process,
  parseOptions,
  unowned,
} from '../../runtime/internal.js';
import type { Address } from '../address.js';
import { ListenError } from '../errors.js';
import { Configuration, type ListenerKind } from './configuration.js';
import { OPERATORS, type Operator } from './connection-table.js';
import { drain } from './drain.js';
import { ListenerState } from './listener-state.js';
import type { TransportOptions } from './options.js';
import { ACCEPTORS, listenerTree } from './tree.js';
import type { Listener, ListenerInfo, ListenerStatus } from './types.js';

const running = new Set<Listener>();

/** Every listener that is running in this thread, in the order of their start. */
export function listeners(): Listener[] {
  return [...running];
}

const HANDLE_OPTIONS: HandleOptions = {
  alreadyStarted: (message) => new ListenError('ALREADY_STARTED', message),
  // The port must open again at once. The processes below the killed one still end in order.
  orphan: 'kill',
};

const waitSchema = z.lazy(() => z.strictObject({ signal: z.instanceof(AbortSignal).optional() }));

export class ListenerHandle<ProtocolOptions> extends ChildHandle implements Listener<ProtocolOptions>, Drainable {
  /**
   * Whether another worker has taken over the port. If so, draining this listener does not make the program unready.
   */
  isReplaced = false;
  readonly #kind: ListenerKind;
  readonly #options: unknown;
  #state: ListenerState | undefined;
  #draining: Promise<DrainReport> | undefined;
  #drainTimes = { began: 0, limit: 0 };
  /** The latest `suspend` or `resume`. They take effect in the order of their calls. */
  #switching: Promise<unknown> = Promise.resolve();

  /** `options` are checked when they are first needed, which is usually at the start. */
  constructor(kind: ListenerKind, options: unknown) {
    super('listener', () => this.#spec(), HANDLE_OPTIONS);
    this.#kind = kind;
    this.#options = options;
  }

  get port(): number {
    return this.address.port;
  }

  get address(): Address {
    const address = this.#state?.port.address;
    if (address !== undefined) return address;
    throw new ListenError('NOT_RUNNING', 'The listener has no address until it has started; await its start first');
  }

  get status(): ListenerStatus {
    if (this.pid === undefined) return 'stopped';
    if (this.#draining !== undefined) return 'draining';
    return this.#state?.port.suspended ? 'suspended' : 'running';
  }

  get ready(): boolean {
    return this.status === 'running' && this.acceptors().length > 0;
  }

  get connectionCount(): number {
    return this.#state?.table.active ?? 0;
  }

  get maxConnections(): number {
    return this.#configured.settings.maxConnections;
  }

  info(): ListenerInfo<ProtocolOptions> {
    const { table, port, settings } = this.#configured;
    const { began, limit } = this.#drainTimes;
    return {
      id: this.#id,
      pid: this.pid,
      status: this.status,
      address: port.address,
      transport: settings.tls ? 'tls' : settings.transport.name,
      numAcceptors: settings.numAcceptors,
      maxConnections: settings.maxConnections,
      activeConnections: table.active,
      allConnections: table.connections.size,
      queuedConnections: table.waiting.size,
      drain: this.status === 'draining' ? { elapsed: Math.round(performance.now() - began), limit } : undefined,
      transportOptions: this.getTransportOptions(),
      protocolOptions: this.getProtocolOptions(),
    };
  }

  connections(): Pid[] {
    return [...(this.#state?.table.connections.keys() ?? [])];
  }

  acceptors(): Pid[] {
    return [...(this.#state?.port.socket?.acceptors ?? [])];
  }

  watchConnections(pid: Pid): Pid[] {
    const [{ watchers }, watcher] = [this.#configured, asProcess(pid)];
    if (!watchers.has(watcher)) {
      watchers.add(watcher);
      watcher.own(() => watchers.delete(watcher));
    }
    return this.connections();
  }

  async waitForConnections(operator: Operator, count: number, options = {}): Promise<void> {
    if (!Object.hasOwn(OPERATORS, operator) || !Number.isInteger(count) || count < 0) {
      throw new OptionsError(
        `waitForConnections() takes one of ${Object.keys(OPERATORS).join(' ')} and a whole number`,
      );
    }
    const { signal } = parseOptions('waitForConnections', waitSchema, options);
    return this.#configured.table.until(() => OPERATORS[operator](this.connectionCount, count), signal);
  }

  removeConnection(pid: Pid): void {
    const state = this.#configured;
    if (state.table.uncount(asProcess(pid))) state.wakeSupervisor();
    else if (pid.alive)
      throw new OptionsError(`${pid} is no connection of this listener; in a handler, pass req.connection`);
  }

  setMaxConnections(maxConnections: number): void {
    this.setTransportOptions({ maxConnections });
  }

  getTransportOptions(): TransportOptions {
    return this.#configured.configuration.transportOptions;
  }

  setTransportOptions(changes: TransportOptions): void {
    const state = this.#configured;
    state.configuration = state.configuration.withTransportOptions(changes);
  }

  getProtocolOptions(): ProtocolOptions {
    return this.#configured.configuration.protocolOptions as ProtocolOptions;
  }

  setProtocolOptions(options: ProtocolOptions): void {
    const state = this.#configured;
    state.configuration = state.configuration.withProtocolOptions(options);
  }

  override markStopped(): void {
    super.markStopped();
    if (this.pid === undefined) this.#state?.port.release();
  }

  markReplaced(): void {
    this.isReplaced = true;
  }

  suspend(): Promise<void> {
    return this.#switch(async (state, root) => {
      if (state.port.suspended) return;
      state.port.suspended = true;
      await state.port.socket?.acceptPendingAndClose();
      state.admitArrivals();
      await root.request('stopChild', [ACCEPTORS], Infinity);
    });
  }

  resume(): Promise<void> {
    return this.#switch(async ({ port }, root) => {
      if (this.#draining !== undefined) throw new ListenError('NOT_RUNNING', 'A draining listener cannot be resumed');
      if (!port.suspended) return;
      // If the tree restarted while suspended, it has acceptors but no open port, so stop them first.
      await root.request('stopChild', [ACCEPTORS], Infinity);
      port.suspended = false;
      try {
        await root.request('restartChild', [ACCEPTORS], Infinity);
      } catch (error) {
        port.suspended = true;
        throw error;
      }
    });
  }

  async drain(options: DrainOptions = {}): Promise<DrainReport> {
    const settings = parseOptions('drain', drainSchema, options);
    if (this.#draining !== undefined) return this.#draining;
    const root = this.pid;
    this.markStopped();
    if (root === undefined) return { id: this.#id, finished: 0, forced: [], duration: 0 };
    const steps = { suspend: () => this.suspend().catch(ignoreStopped), stop: () => this.stop() };
    this.#drainTimes = { began: performance.now(), limit: settings.delay + settings.timeout };
    this.#draining = unowned(() => drain(this.#configured, root, steps, settings));
    return this.#draining;
  }

  #spec(): ChildSpec {
    const state = this.#configured;
    const tree = listenerTree(state);
    const spawn = (start: ChildStart): Process => {
      // A suspension outlasts a restart, but not a stop.
      state.port.suspended &&= start.parent !== undefined && start.parent === state.root?.parent && !this.isStopped;
      this.#draining = undefined;
      this.isReplaced = false;
      const root = tree.spawn(start);
      state.setRoot(root);
      drainWithApplication(root, this);
      running.add(this as Listener);
      root.own(() => {
        running.delete(this as Listener);
        if (this.isStopped) state.port.release();
      });
      return root;
    };
    return { ...tree, ...childRules(state.settings), kind: this.#kind.id, spawn };
  }

  get #id(): string {
    return this.#state?.root?.label ?? this.#state?.settings.id ?? this.#kind.id;
  }

  get #configured(): ListenerState {
    this.#state ??= new ListenerState(new Configuration(this.#kind, this.#options));
    return this.#state;
  }

  #switch(change: (state: ListenerState, root: ActorProcess) => Promise<void>): Promise<void> {
    const done = this.#switching.then(() => {
      if (this.pid === undefined) throw new ListenError('NOT_RUNNING', 'The listener is not running; start it first');
      return change(this.#configured, this.pid);
    });
    this.#switching = done.catch(ignore);
    return done;
  }
}

/** A listener that stops during its drain has already closed its port, so a failure to suspend it does not matter. */
function ignoreStopped(error: unknown): void {
  if (!(error instanceof ExitError || error instanceof ListenError)) throw error;
}
