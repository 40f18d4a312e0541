import { eventChannel } from '../../runtime/events.js';
import { unowned } from '../../runtime/process/ownership.js';
import type { Process } from '../../runtime/process/process.js';
import { OwnedSocket } from '../socket.js';
import type { Address } from '../socket-types.js';
import { addressOf, listenTcp } from '../tcp.js';
import { Census } from './census.js';
import { ListeningSocket } from './listening-socket.js';
import type { ListenSettings } from './options.js';
import type { ConnectionSpawner } from './protocol.js';

/** Published on `remuda:listener:refused` when a connection is reset because the listener is full. */
export interface ConnectionRefusedEvent {
  /** The listener's id. */
  readonly listener: string;
  readonly limit: 'maxQueued';
}

const publishRefusal = eventChannel<ConnectionRefusedEvent>('listener:refused');

/** What the processes of one listener share, and what must outlive any one of them. */
export class Site {
  readonly settings: ListenSettings;
  readonly spawnConnection: ConnectionSpawner;
  readonly census = new Census();
  /** The listener's supervisor, living or last. */
  root: Process | undefined;
  port: ListeningSocket | undefined;
  /** Where the port is or last was. */
  address: Address | undefined;
  /** While true, a restart inside the tree leaves the port closed. */
  suspended = false;
  /** Set during a drain, to tell connections that begin after it has. */
  joinDrain: ((socket: OwnedSocket) => void) | undefined;
  readonly #supervisors: Process[] = [];
  #admitted = 0;

  constructor(settings: ListenSettings, spawnConnection: ConnectionSpawner) {
    this.settings = settings;
    this.spawnConnection = spawnConnection;
  }

  /** Opens the port on behalf of `owner`, with which it closes. */
  async open(owner: Process): Promise<void> {
    // The supervisor of a killed listener may not have had its turn to close the port yet.
    this.port?.[Symbol.dispose]();
    this.port = undefined;
    if (this.suspended) return;
    const server = await listenTcp({ ...this.settings, port: this.address?.port ?? this.settings.port });
    this.address = addressOf(server);
    const port = new ListeningSocket(server);
    this.port = port;
    owner.own(() => {
      port[Symbol.dispose]();
      if (this.port === port) this.port = undefined;
    });
  }

  enlist(connectionSupervisor: Process): void {
    this.#supervisors.push(connectionSupervisor);
    connectionSupervisor.own(() => {
      this.#supervisors.splice(this.#supervisors.indexOf(connectionSupervisor), 1);
      this.#wakeSupervisor();
    });
  }

  /** Queues what the port has accepted for the connection supervisors. Until one serves it, the listener owns it. */
  admitArrivals(): void {
    const { census, settings, root } = this;
    for (const stream of this.port?.take() ?? []) {
      if (
        !root?.alive ||
        census.connections.size + census.waiting.size >= settings.maxConnections + settings.maxQueued
      ) {
        stream.resetAndDestroy();
        if (root?.alive) publishRefusal({ listener: root.label, limit: 'maxQueued' });
        continue;
      }
      census.admit(unowned(() => new OwnedSocket(stream, root, settings)));
      this.#wakeSupervisor();
    }
  }

  #wakeSupervisor(): void {
    if (this.census.connections.size >= this.settings.maxConnections) return;
    this.#supervisors[this.#admitted++ % this.#supervisors.length]?.deliver('waiting');
  }
}
