import { setTimeout as sleep } from 'node:timers/promises';
import {
  type ConnectionOptions,
  connect,
  type NatsConnection,
  type Status,
  TimeoutError,
} from '@nats-io/transport-node';
import { NodeError } from '../../errors.js';
import { within } from '../../process/timers.js';
import { ignore } from '../../process/wait.js';
import type { CarrierSink } from '../carrier.js';
import { destroySocket, setConnectTimeout } from './client-internals.js';
import { StatusLog } from './status-log.js';
import { watchServer } from './watchdog.js';

/** A failover is paced by the node's `timeout`, kept within these bounds, in milliseconds. */
const SHORTEST_TIMEOUT = 1000;
const LONGEST_TIMEOUT = 40_000;
/** The fractions of that time that one attempt to connect may take, and that pass between attempts at one server. */
const CONNECT_SHARE = 1 / 5;
const PAUSE_SHARE = 1 / 20;
/** The client's own limit on one attempt to connect, in milliseconds. */
const LONGEST_CONNECT = 20_000;
/** How often a node on a server in lame duck mode looks for another server, in milliseconds. */
const SEARCH_INTERVAL = 1000;

type Listener = Pick<CarrierSink, 'isClosed' | 'disconnected' | 'reconnected'>;

interface Settings {
  readonly name: string;
  readonly timeout: number;
  readonly connection: ConnectionOptions;
}

/**
 * Connects to NATS. The connection leaves a server that goes silent or announces its shutdown, soon enough that other
 * nodes do not lose this one. Any option in `connection` overrides what is chosen here.
 */
export async function openConnection(settings: Settings, listener: Listener): Promise<NatsConnection> {
  const { name } = settings;
  const timeout = Math.min(Math.max(settings.timeout, SHORTEST_TIMEOUT), LONGEST_TIMEOUT);
  const pause = Math.round(timeout * PAUSE_SHARE);
  const given = Object.entries(settings.connection).filter(([, value]) => value !== undefined);
  const defaults = { name, maxReconnectAttempts: -1, reconnectTimeWait: pause, reconnectJitterTLS: pause };
  const options: ConnectionOptions = { ...defaults, ...Object.fromEntries(given), noEcho: true };
  const nats = await connectFirst(options, timeout * CONNECT_SHARE).catch((cause) => {
    throw new NodeError('CONNECT_FAILED', `The node ${name} cannot connect to NATS: ${cause.message}`, { cause });
  });
  new Failover(nats, options, timeout, new StatusLog(name), listener).run().catch(ignore);
  return nats;
}

/** The error for a subscription that the server has refused. */
export function subscriptionError(name: string, cause: Error): NodeError {
  const message = `The node ${name} cannot subscribe: ${cause.message}; allow that subject for its user`;
  return new NodeError('CONNECT_FAILED', message, { cause });
}

/** Passes over silent servers quickly. If no server answers in that time, each gets the client's usual time. */
async function connectFirst(options: ConnectionOptions, timeout: number): Promise<NatsConnection> {
  if (options.timeout !== undefined) return connect(options);
  try {
    return await connect({ ...options, timeout, waitOnFirstConnect: false });
  } catch (error) {
    // The client reports only the last server's error, so an earlier one may have timed out.
    const hasSeveral = Array.isArray(options.servers) && options.servers.length > 1;
    if (error instanceof TimeoutError || hasSeveral || options.waitOnFirstConnect) return connect(options);
    throw error;
  }
}

/** Follows the status of one connection, and decides when it leaves its server. The client chooses the next one. */
class Failover {
  readonly #nats: NatsConnection;
  readonly #options: ConnectionOptions;
  readonly #timeout: number;
  readonly #log: StatusLog;
  readonly #listener: Listener;
  /** Aborted when the connection to the current server ends. */
  #connected = new AbortController();
  #isSearching = false;
  #disconnectedAt = 0;

  constructor(nats: NatsConnection, options: ConnectionOptions, timeout: number, log: StatusLog, listener: Listener) {
    this.#nats = nats;
    this.#options = options;
    this.#timeout = timeout;
    this.#log = log;
    this.#listener = listener;
  }

  /** Resolves when the connection has closed for good. */
  async run(): Promise<void> {
    this.#onConnect();
    for await (const status of this.#nats.status()) {
      this.#record(status);
      this.#onStatus(status);
    }
    this.#connected.abort();
  }

  #record(status: Status): void {
    if (!this.#listener.isClosed) this.#log.record(status);
  }

  #onStatus({ type }: Status): void {
    if (type === 'disconnect') {
      this.#connected.abort();
      this.#disconnectedAt = performance.now();
      this.#listener.disconnected();
    } else if (type === 'reconnecting') {
      this.#limitAttempts(performance.now() - this.#disconnectedAt);
    } else if (type === 'reconnect') {
      this.#onConnect();
      this.#listener.reconnected();
    } else if (type === 'staleConnection') {
      destroySocket(this.#nats);
    } else if (type === 'ldm' && !this.#isSearching && this.#options.reconnect !== false) {
      this.#isSearching = true;
      this.#leaveLameDuck(this.#connected.signal).catch(ignore);
    }
  }

  #onConnect(): void {
    this.#connected.abort();
    this.#connected = new AbortController();
    this.#isSearching = false;
    this.#limitAttempts(0);
    const { reconnect, pingInterval, maxPingOut } = this.#options;
    if (reconnect === false || pingInterval !== undefined || maxPingOut !== undefined) return;
    const stop = watchServer(this.#nats, this.#timeout, () => {
      this.#record({ type: 'staleConnection' });
      destroySocket(this.#nats);
      this.#nats.reconnect().catch(ignore);
    });
    this.#connected.signal.addEventListener('abort', stop);
  }

  /** Attempts get longer as an outage goes on, so that a server that is only slow is reached in the end. */
  #limitAttempts(outage: number): void {
    if (this.#options.timeout !== undefined) return;
    setConnectTimeout(this.#nats, Math.min(Math.max(this.#timeout, outage) * CONNECT_SHARE, LONGEST_CONNECT));
  }

  /** A server in lame duck mode takes no new connection, so the node stays on it until it has somewhere else to go. */
  async #leaveLameDuck(signal: AbortSignal): Promise<void> {
    while (!(await this.#hasOtherServer())) await sleep(SEARCH_INTERVAL, undefined, { signal, ref: false });
    await within(this.#timeout * CONNECT_SHARE, this.#nats.flush());
    if (!signal.aborted) await this.#nats.reconnect();
  }

  async #hasOtherServer(): Promise<boolean> {
    // In lame duck mode a server lists only the other members of its cluster.
    if (!this.#options.ignoreClusterUpdates && this.#nats.info?.connect_urls?.length) return true;
    const timeout = this.#timeout * CONNECT_SHARE;
    const trial = await connect({ timeout, ...this.#options, reconnect: false, waitOnFirstConnect: false }).catch(
      ignore,
    );
    await trial?.close();
    return trial !== undefined;
  }
}
