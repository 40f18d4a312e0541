import type { ExitReason } from '../../../runtime/index.js';
import { Deadline, NORMAL, type Process } from '../../../runtime/internal.js';
import { Connection, type ConnectionObserver } from '../connection/connection.js';
import { RequestQueue } from '../connection/request-queue.js';
import { STALL_TIMEOUT } from '../connection/session-set.js';
import type { Failure } from '../errors.js';
import type { Destination } from '../options.js';
import type { Origin } from '../origin.js';
import type { ClientRequestStream } from '../stream/stream.js';
import type { PoolSettings } from './options.js';

/** One connection of an `OriginPool`. */
class PooledConnection implements ConnectionObserver {
  readonly connection: Connection;
  readonly #originPool: OriginPool;
  usedAt = performance.now();
  /** Whether the connection was started or woken for demand, and has not come up since. */
  isNew = true;

  constructor(originPool: OriginPool, parent: Process) {
    this.#originPool = originPool;
    this.connection = new Connection(originPool, this, parent);
  }

  get wantsUp(): boolean {
    return this.isNew || this.#originPool.isKept(this);
  }

  /** How many more streams the connection can send right now. */
  get spare(): number {
    const { isUp, closing, sessions, waiting } = this.connection;
    return isUp && closing === undefined ? (sessions.current?.capacity ?? 0) - waiting.size : 0;
  }

  /** Whether the connection is connecting, and so will soon have capacity. */
  get isConnecting(): boolean {
    const { isUp, closing } = this.connection;
    return !isUp && closing === undefined && this.wantsUp;
  }

  get load(): number {
    return (this.connection.sessions.current?.size ?? 0) + this.connection.waiting.size;
  }

  get isIdle(): boolean {
    return this.connection.waiting.size === 0 && this.connection.sessions.streams().length === 0;
  }

  onUp(connection: Connection): void {
    this.isNew = false;
    this.#originPool.onUp(connection);
  }

  onDown(): void {
    this.usedAt = performance.now();
  }

  onFailure(connection: Connection, failure: Failure): void {
    this.#originPool.onFailure(this, connection.process.alive ? failure : undefined);
  }

  onTurn(): void {
    this.#originPool.fill(this);
  }
}

/** A pool's connections to one origin in one scope, and the requests that wait for them. */
export class OriginPool implements Destination, Disposable {
  readonly origin: Origin;
  readonly settings: PoolSettings;
  readonly scope: string;
  readonly waiting: RequestQueue;
  /** Oldest first. Requests go to the oldest connection with capacity, so the newest go idle and are closed. */
  connections: PooledConnection[] = [];
  readonly #pool: Process;
  readonly #onEmpty: () => void;
  readonly #review: Deadline;
  /** Keeps the program alive while requests wait, which a socket with an unread body does not. */
  readonly #hold: Deadline = new Deadline(() => this.waiting.size > 0 && this.#hold.set(STALL_TIMEOUT));
  /** Whether each connection carries one stream at a time. This is not known until a connection is up. */
  #isSerial = false;
  /** The delay that was last computed for the review timer. */
  #pause = Infinity;
  #closing: ExitReason | undefined = undefined;

  constructor(
    { origin, settings }: { origin: Origin; settings: PoolSettings },
    scope: string,
    pool: Process,
    onEmpty: () => void,
  ) {
    this.origin = origin;
    this.settings = settings;
    this.scope = scope;
    this.#pool = pool;
    this.#onEmpty = onEmpty;
    this.waiting = new RequestQueue(settings, () => this.#settle());
    this.#review = new Deadline(() => this.#onReview(), false);
  }

  submit(stream: ClientRequestStream): void {
    const pooled = this.waiting.size === 0 ? this.connections.find(({ spare }) => spare > 0) : undefined;
    if (pooled !== undefined) {
      this.#give(pooled, stream);
      return;
    }
    this.waiting.add(stream);
    this.#grow();
    this.#pipeline();
    this.#settle();
  }

  isKept(pooled: PooledConnection): boolean {
    return (
      this.#closing === undefined &&
      this.settings.minConnections > 0 &&
      this.connections.indexOf(pooled) < this.settings.minConnections
    );
  }

  /** Gives a connection as many queued requests as it has capacity for. */
  fill(pooled: PooledConnection): void {
    if (this.waiting.size === 0) return;
    for (let { spare } = pooled; spare > 0 && this.waiting.size > 0; spare--)
      this.#give(pooled, this.waiting.shift() as ClientRequestStream);
    if (!pooled.connection.isUp || !this.#isSerial) this.#grow();
    this.#pipeline();
    if (this.#closing !== undefined) this.#settle();
  }

  onUp(connection: Connection): void {
    this.#isSerial = connection.sessions.current?.protocol !== 'http2';
    for (const pooled of this.connections) if (pooled.connection === connection) this.fill(pooled);
    this.#grow();
  }

  /** Called when a connection cannot connect or, if `failure` is undefined, when it has ended. */
  onFailure(pooled: PooledConnection, failure: Failure | undefined): void {
    if (failure === undefined) {
      this.connections = this.connections.filter((each) => each !== pooled);
      if (this.#pool.alive) this.#grow();
    } else {
      pooled.connection.beginShutdown(NORMAL);
      if (!this.connections.some(({ connection }) => connection.isUp)) this.waiting.failAll(failure);
    }
    this.#settle();
  }

  /** Finishes the pending requests, and then closes every connection. */
  close(reason: ExitReason): void {
    this.#closing = reason;
    for (const stream of this.waiting.all()) stream.onShutdown?.();
    for (const { connection } of this.connections)
      for (const stream of connection.sessions.streams()) stream.onShutdown?.();
    this.#settle();
  }

  [Symbol.dispose](): void {
    this.waiting.failAll({ code: 'CLOSED', message: 'The pool has ended' });
    this.waiting[Symbol.dispose]();
    this.#review[Symbol.dispose]();
    this.#hold[Symbol.dispose]();
    for (const { connection } of this.connections) connection.process.end(this.#pool.reason ?? NORMAL);
  }

  #give(pooled: PooledConnection, stream: ClientRequestStream): void {
    pooled.usedAt = pooled.connection.now;
    pooled.connection.submit(stream);
  }

  /** A pipelined request waits for those ahead of it, so the pool pipelines only once it can open no more connections. */
  #pipeline(): void {
    const { connections, waiting, settings } = this;
    if (settings.pipelining === 1 || connections.length < settings.maxConnections) return;
    const connecting = connections.filter(({ isConnecting }) => isConnecting).length;
    while (waiting.size > connecting) {
      const stream = waiting.peek() as ClientRequestStream;
      const able = connections.filter(({ connection }) => connection.canPipeline(stream));
      if (able.length === 0) return;
      const leastLoaded = able.reduce((best, each) => (each.load < best.load ? each : best));
      this.#give(leastLoaded, waiting.shift() as ClientRequestStream);
    }
  }

  /** Starts the connections that the queued requests need. With HTTP/2, one new connection at a time is enough. */
  #grow(least = 0): void {
    if (this.waiting.size === 0 && this.connections.length >= least) return;
    const connecting = this.connections.filter(({ isConnecting }) => isConnecting).length;
    let wanted = Math.max(
      (this.#isSerial ? this.waiting.size : Math.min(this.waiting.size, 1)) - connecting,
      least - this.connections.length,
    );
    for (const pooled of this.connections) {
      const { isUp, closing } = pooled.connection;
      if (wanted <= 0 || isUp || closing !== undefined || pooled.isConnecting) continue;
      pooled.isNew = true;
      pooled.connection.wake();
      wanted--;
    }
    for (; wanted > 0 && this.connections.length < this.settings.maxConnections; wanted--)
      this.connections.push(new PooledConnection(this, this.#pool));
  }

  #settle(): void {
    if (!this.#pool.alive) return;
    if (this.#closing !== undefined && this.waiting.size === 0) {
      for (const { connection } of this.connections) connection.beginShutdown(NORMAL);
    }
    const keepsMinimum = this.#closing === undefined && this.settings.minConnections > 0;
    if (this.connections.length === 0 && this.waiting.size === 0 && !keepsMinimum) {
      this.#onEmpty();
      return;
    }
    const pause =
      this.waiting.size > 0 ? STALL_TIMEOUT : Math.min(this.settings.idleTimeout / 2, keepsMinimum ? 1000 : Infinity);
    if (!this.#review.isSet || pause < this.#pause) this.#review.set(pause);
    this.#pause = pause;
    if (this.waiting.size > 0 && !this.#hold.isSet) this.#hold.set(STALL_TIMEOUT);
  }

  #onReview(): void {
    const now = performance.now();
    for (const pooled of this.connections) {
      const { connection } = pooled;
      if (!pooled.isIdle) pooled.usedAt = now;
      else if (now - pooled.usedAt >= this.settings.idleTimeout && !this.isKept(pooled))
        connection.beginShutdown(NORMAL);
      if (this.waiting.size === 0) continue;
      connection.sessions.retireIfStalled(now);
      connection.wake();
    }
    if (this.#closing === undefined) this.#grow(this.settings.minConnections);
    this.#settle();
  }
}
