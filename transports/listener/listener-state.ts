import type { Pid } from '../../runtime/index.js';
import { Deadline, eventChannel, type Process, unowned } from '../../runtime/internal.js';
import { OwnedSocket } from '../socket/socket.js';
import { reset } from '../transport.js';
import { Alarms } from './alarms.js';
import type { Configuration } from './configuration.js';
import { ConnectionTable } from './connection-table.js';
import { drainAtMaxAge } from './max-age.js';
import type { ListenSettings } from './options.js';
import { Port } from './port.js';
import { spawnConnection } from './protocol.js';

/** Published on `remuda:listener:refused` when a connection is reset because the listener is full. */
export interface ConnectionRefusedEvent {
  /** The listener's id. */
  readonly listener: string;
  /** The option whose limit was reached. */
  readonly limit: 'maxQueued' | 'maxQueueTime';
}

/** What a process that watches a listener's connections receives for each new one. */
export interface NewConnection {
  readonly type: 'connection';
  readonly pid: Pid;
}

const publishRefusal = eventChannel<ConnectionRefusedEvent>('listener:refused');

/** The state that a listener's processes share and that must survive their restarts. It also does admission control. */
export class ListenerState {
  readonly table = new ConnectionTable();
  readonly port = new Port();
  readonly watchers = new Set<Process>();
  /** The listener's current supervisor, or the most recent one if the listener is not running. */
  root: Process | undefined;
  /** Set during a drain. It notifies each connection that starts after the drain has begun. */
  joinDrain: ((socket: OwnedSocket) => void) | undefined;
  #configuration: Configuration;
  readonly #alarms = new Alarms(this.table, () => this.settings.alarms);
  #queueTime: Deadline | undefined;
  /** The connection supervisors that accept sockets. They are woken round-robin. */
  #supervisors: Process[] = [];
  #wakeCount = 0;

  constructor(configuration: Configuration) {
    this.#configuration = configuration;
  }

  get configuration(): Configuration {
    return this.#configuration;
  }

  set configuration(configuration: Configuration) {
    this.#configuration = configuration;
    this.wakeSupervisor();
    if (this.root !== undefined) this.#alarms.check(this.root);
  }

  get settings(): ListenSettings {
    return this.#configuration.settings;
  }

  /** Records the listener's new root supervisor after a start or restart. */
  setRoot(root: Process): void {
    this.root = root;
    this.#queueTime = root.own(new Deadline(() => this.#timeQueue()));
  }

  register(connectionSupervisor: Process): void {
    this.#supervisors.push(connectionSupervisor);
    connectionSupervisor.own(() => this.unregister(connectionSupervisor));
  }

  /** Stops giving sockets to a connection supervisor, and wakes another one in case sockets are waiting. */
  unregister(connectionSupervisor: Process): void {
    this.#supervisors = this.#supervisors.filter((other) => other !== connectionSupervisor);
    this.wakeSupervisor();
  }

  /** Queues newly accepted sockets for the connection supervisors. The listener owns each socket until it is served. */
  admitArrivals(): void {
    const { table, settings, root } = this;
    for (const stream of this.port.socket?.take() ?? []) {
      const capacity = Math.max(settings.maxConnections - table.active, 0) + settings.maxQueued;
      if (!root?.alive || table.waiting.size >= capacity) {
        reset(stream);
        if (root?.alive) publishRefusal({ listener: root.label, limit: 'maxQueued' });
      } else if (!stream.destroyed) {
        table.admit(unowned(() => new OwnedSocket(stream, root, settings)));
        this.wakeSupervisor();
      }
    }
  }

  /** Gives waiting sockets a process under `supervisor`, as far as the limit allows. */
  serveWaiting(supervisor: Process): void {
    const { table, settings } = this;
    for (const socket of table.waiting.keys()) {
      if (table.active >= settings.maxConnections) break;
      const connection = spawnConnection(supervisor, socket, this.#configuration);
      table.serve(socket, connection);
      socket.handTo(connection);
      drainAtMaxAge(connection, socket, settings);
      this.joinDrain?.(socket);
      for (const watcher of this.watchers) watcher.deliver({ type: 'connection', pid: connection });
      if (this.root !== undefined) this.#alarms.check(this.root);
    }
    this.#timeQueue();
  }

  wakeSupervisor(): void {
    if (this.table.waiting.size === 0) return;
    if (this.table.active >= this.settings.maxConnections) this.#timeQueue();
    else this.#supervisors[this.#wakeCount++ % this.#supervisors.length]?.deliver('waiting');
  }

  /** Resets the sockets that have waited longer than `maxQueueTime`, and sets the timer for the next one. */
  #timeQueue(): void {
    const { root, table, settings } = this;
    if (!root?.alive || table.active < settings.maxConnections) return;
    for (const [socket, since] of table.waiting) {
      const left = since + settings.maxQueueTime - performance.now();
      if (left > 0) {
        this.#queueTime?.set(left);
        return;
      }
      socket.cut(true);
      publishRefusal({ listener: root.label, limit: 'maxQueueTime' });
    }
  }
}
