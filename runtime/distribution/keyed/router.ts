import { describeError } from '../../process/exit-reason.js';
import { watch } from '../../process/monitor.js';
import { unowned } from '../../process/ownership.js';
import type { Process } from '../../process/process.js';
import { OneShotTimer } from '../../process/timers.js';
import { RemotePid } from '../remote-pid.js';
import type { Membership } from './membership.js';
import { SHARDS } from './placement.js';
import { deliveryError, type Fault, KeyedCall, type KeyedRequest } from './request.js';
import { Shard } from './shard.js';

/** How often a router asks again for the shards that requests are waiting for, in milliseconds. */
const LOCATE_INTERVAL = 100;

/**
 * Sends this node's requests to the holder of each shard, and queues them while a shard has no holder. A request is sent
 * only once, and a shard's requests leave in the order in which they were made.
 */
export class Router implements Disposable {
  readonly #membership: Membership;
  readonly #maxWaiting: number;
  readonly #holders = new Array<Shard | RemotePid | undefined>(SHARDS).fill(undefined);
  readonly #watched = new WeakSet<Process>();
  readonly #queues = new Map<number, KeyedRequest[]>();
  #waiting = 0;
  #timer: OneShotTimer | undefined = undefined;

  constructor(membership: Membership, maxWaiting: number) {
    this.#membership = membership;
    this.#maxWaiting = maxWaiting;
  }

  /** The number of requests that are waiting for their shard. */
  get waiting(): number {
    return this.#waiting;
  }

  /** Throws if a cast cannot be sent or queued. A call is rejected instead. */
  route(request: KeyedRequest): Promise<void> | undefined {
    const holder = this.#holders[request.address.shard];
    return holder?.alive ? send(holder, request, false) : void this.#enqueue(request);
  }

  onLocated(shard: number, holder: Process): void {
    if (!(holder instanceof Shard || holder instanceof RemotePid) || !holder.alive) return;
    this.#holders[shard] = holder;
    if (!this.#watched.has(holder)) watch(holder, { down: () => this.pause(shard, holder) });
    this.#watched.add(holder);
    for (const request of this.#take(shard)) {
      try {
        if (!holder.alive) this.#enqueue(request);
        else if (isWanted(request)) send(holder, request, true);
      } catch (cause) {
        request.fail({ text: `of this: ${describeError(cause)}`, cause });
      }
    }
  }

  pause(shard: number, holder: Process): void {
    if (this.#holders[shard] === holder) this.#holders[shard] = undefined;
  }

  /** Asks for a shard, if requests are waiting for it. */
  locate(shard: number): void {
    if (!this.#queues.has(shard)) return;
    const owner = this.#membership.ownerOf(shard);
    if (owner !== undefined) this.#membership.tell(owner, { op: 'locate', shard });
  }

  locateAll(): void {
    for (const shard of this.#queues.keys()) this.locate(shard);
  }

  [Symbol.dispose](): void {
    this.#timer?.cancel();
    const fault: Fault = { text: 'the keyed actors have stopped on this node' };
    for (const shard of [...this.#queues.keys()]) for (const request of this.#take(shard)) request.fail(fault);
  }

  #enqueue(request: KeyedRequest): void {
    if (this.#waiting >= this.#maxWaiting) {
      const fault = { text: `${this.#waiting} requests are waiting for their shards (maxWaiting)`, isOverload: true };
      if (request instanceof KeyedCall) return void request.fail(fault);
      throw deliveryError(request, fault);
    }
    const { shard } = request.address;
    const queue = this.#queues.get(shard);
    this.#waiting++;
    if (queue !== undefined) return void queue.push(request);
    this.#queues.set(shard, [request]);
    this.locate(shard);
    this.#armTimer();
  }

  #take(shard: number): KeyedRequest[] {
    const queue = this.#queues.get(shard) ?? [];
    this.#queues.delete(shard);
    this.#waiting -= queue.length;
    if (this.#queues.size === 0) this.#cancelTimer();
    return queue;
  }

  #armTimer(): void {
    this.#timer ??= unowned(() => new OneShotTimer(LOCATE_INTERVAL, () => this.#retry()));
  }

  #cancelTimer(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #retry(): void {
    this.#timer = undefined;
    for (const shard of [...this.#queues.keys()]) {
      const queue = this.#take(shard).filter(isWanted);
      if (queue.length > 0) this.#queues.set(shard, queue);
      this.#waiting += queue.length;
    }
    this.locateAll();
    if (this.#queues.size > 0) this.#armTimer();
  }
}

/** Whether a request that has been waiting should still be sent. One that has expired is failed. */
function isWanted(request: KeyedRequest): boolean {
  if (request instanceof KeyedCall && !request.isOpen) return false;
  if (performance.now() < request.expiresAt) return true;
  if (request instanceof KeyedCall) request.expire();
  else request.fail({ text: 'no node took its shard in time', isOverload: true });
  return false;
}

function send(holder: Shard | RemotePid, request: KeyedRequest, hasWaited: boolean): Promise<void> | undefined {
  if (holder instanceof Shard) return holder.accept(request);
  const { key } = request.address;
  if (!(request instanceof KeyedCall)) return holder.cast(request.name, key, ...request.args);
  request.mayHaveRun = true;
  request.retarget(holder);
  const timeLeft = hasWaited ? Math.max(Math.ceil(request.expiresAt - performance.now()), 0) : request.timeout;
  holder.transmit(request, [key, ...request.args], timeLeft);
  return undefined;
}
