import type { ExitReason } from '../../../runtime/index.js';
import { Deadline, NORMAL, type Process } from '../../../runtime/internal.js';
import { Connection, type ConnectionObserver } from '../connection/connection.js';
import { RequestQueue } from '../connection/request-queue.js';
import { STALL } from '../connection/session-set.js';
import type { Failure } from '../errors.js';
import type { Destination } from '../options.js';
import type { Origin } from '../origin.js';
import type { ClientRequestStream } from '../stream/stream.js';
import type { PoolSettings } from './options.js';

/** One connection of a group. */
class PooledConnection implements ConnectionObserver {
  readonly connection: Connection;
  readonly #originPool: OriginPool;
  usedAt = performance.now();
  /** Whether it has yet to come up for the first time. */
  isNew = true;

  constructor(originPool: OriginPool, parent: Process) {
    this.#originPool = originPool;
    this.connection = new Connection(originPool, this, parent);
  }

  get wantsUp(): boolean {
    return this.isNew || this.#originPool.isKept(this);
  }

  /** How many more streams it can send at once. */
  get spare(): number {
    const { isUp, closing, sessions, waiting } = this.connection;
    return isUp && closing === undefined ? (sessions.current?.capacity ?? 0) - waiting.size : 0;
  }

  /** Whether it is on its way up, and will then have room. */
  get isComing(): boolean {
    const { isUp, closing } = this.connection;
    return !isUp && closing === undefined && this.wantsUp;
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
  /** Oldest first. The oldest with room is chosen, so that the youngest fall idle and are closed. */
  members: PooledConnection[] = [];
  readonly #pool: Process;
  readonly #onEmpty: () => void;
  readonly #review: Deadline;
  /** Whether a connection carries one stream at a time. Until one is up, that is not known. */
  #isSerial = false;
  /** How long the next review was last put off for. */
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
    const member = this.waiting.size === 0 ? this.members.find(({ spare }) => spare > 0) : undefined;
    if (member !== undefined) {
      this.#give(member, stream);
      return;
    }
    this.waiting.add(stream);
    this.#grow();
    this.#settle();
  }

  isKept(member: PooledConnection): boolean {
    return (
      this.#closing === undefined &&
      this.settings.minConnections > 0 &&
      this.members.indexOf(member) < this.settings.minConnections
    );
  }

  /** Gives a member what it has room for. */
  fill(member: PooledConnection): void {
    if (this.waiting.size === 0) return;
    for (let { spare } = member; spare > 0 && this.waiting.size > 0; spare--)
      this.#give(member, this.waiting.shift() as ClientRequestStream);
    if (!member.connection.isUp || !this.#isSerial) this.#grow();
    if (this.#closing !== undefined) this.#settle();
  }

  onUp(connection: Connection): void {
    this.#isSerial = connection.sessions.current?.protocol !== 'http2';
    for (const member of this.members) if (member.connection === connection) this.fill(member);
    this.#grow();
  }

  /** A member cannot connect, or, with no `failure`, has ended. */
  onFailure(member: PooledConnection, failure: Failure | undefined): void {
    if (failure === undefined) {
      this.members = this.members.filter((each) => each !== member);
      if (this.#pool.alive) this.#grow();
    } else {
      member.connection.beginShutdown(NORMAL);
      if (!this.members.some(({ connection }) => connection.isUp)) this.waiting.failAll(failure);
    }
    this.#settle();
  }

  /** Finishes what it has, and then has no connection. */
  close(reason: ExitReason): void {
    this.#closing = reason;
    for (const stream of this.waiting.all()) stream.onShutdown?.();
    for (const { connection } of this.members)
      for (const stream of connection.sessions.streams()) stream.onShutdown?.();
    this.#settle();
  }

  [Symbol.dispose](): void {
    this.waiting.failAll({ code: 'CLOSED', message: 'The pool has ended' });
    this.waiting[Symbol.dispose]();
    this.#review[Symbol.dispose]();
    for (const { connection } of this.members) connection.process.end(this.#pool.reason ?? NORMAL);
  }

  #give(member: PooledConnection, stream: ClientRequestStream): void {
    member.usedAt = member.connection.now;
    member.connection.submit(stream);
  }

  /** Starts the connections that the waiting requests call for. Of HTTP/2 one more at a time is enough. */
  #grow(least = 0): void {
    if (this.waiting.size === 0 && this.members.length >= least) return;
    const coming = this.members.filter(({ isComing }) => isComing).length;
    let wanted = Math.max(
      (this.#isSerial ? this.waiting.size : Math.min(this.waiting.size, 1)) - coming,
      least - this.members.length,
    );
    for (const member of this.members) {
      const { isUp, closing } = member.connection;
      if (wanted <= 0 || isUp || closing !== undefined || member.isComing) continue;
      member.isNew = true;
      member.connection.wake();
      wanted--;
    }
    for (; wanted > 0 && this.members.length < this.settings.maxConnections; wanted--)
      this.members.push(new PooledConnection(this, this.#pool));
  }

  #settle(): void {
    if (!this.#pool.alive) return;
    if (this.#closing !== undefined && this.waiting.size === 0) {
      for (const { connection } of this.members) connection.beginShutdown(NORMAL);
    }
    const isLasting = this.#closing === undefined && this.settings.minConnections > 0;
    if (this.members.length === 0 && this.waiting.size === 0 && !isLasting) {
      this.#onEmpty();
      return;
    }
    const pause = this.waiting.size > 0 ? STALL : Math.min(this.settings.idleTimeout / 2, isLasting ? 1000 : Infinity);
    if (!this.#review.isSet || pause < this.#pause) this.#review.set(pause);
    this.#pause = pause;
  }

  #onReview(): void {
    const now = performance.now();
    for (const member of this.members) {
      const { connection } = member;
      if (!member.isIdle) member.usedAt = now;
      else if (now - member.usedAt >= this.settings.idleTimeout && !this.isKept(member))
        connection.beginShutdown(NORMAL);
      if (this.waiting.size === 0) continue;
      connection.sessions.retireIfStalled(now);
      connection.wake();
    }
    if (this.#closing === undefined) this.#grow(this.settings.minConnections);
    this.#settle();
  }
}
