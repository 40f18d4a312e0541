import { log } from '../../logger.js';
import type { Process } from '../../process/process.js';
import { Condition } from './condition.js';
import { Inheritance, type InheritanceHost } from './inheritance.js';
import type { Message } from './messages.js';
import { Move, type MoveHost } from './move.js';
import { type ActorCount, Shard } from './shard.js';

/** The delay between attempts to claim a lease starts here and doubles up to `LONGEST_PAUSE`, in milliseconds. */
const FIRST_PAUSE = 4;
const LONGEST_PAUSE = 250;
/** How long after a router's last question a node keeps trying to claim the lease, in milliseconds. */
const INTEREST = 1000;

/** What a holder needs of its region. */
export interface HolderHost extends MoveHost, InheritanceHost {
  readonly count: ActorCount;
  /** Called when a holder has nothing more to do. */
  onVacant(): void;
}

/**
 * One node's part in one shard. While routers ask for a shard that belongs here, it claims the lease. It then runs the
 * shard until the shard belongs elsewhere, and moves it there.
 */
export class Holder {
  /** Defined while this node holds the lease. */
  shard: Shard | undefined = undefined;
  /** Whether it is claiming, running or moving the shard. */
  isActive = false;
  readonly #index: number;
  readonly #host: HolderHost;
  readonly #condition: Condition;
  readonly #inheritance: Inheritance;
  /** The regions that have asked for the shard, and so may be sending to it. */
  readonly #routers = new Set<Process>();
  #askedAt = -Infinity;
  #move: Move | undefined = undefined;

  constructor(index: number, host: HolderHost) {
    this.#index = index;
    this.#host = host;
    this.#condition = new Condition(host.membership.self);
    this.#inheritance = new Inheritance(host, index, this.#condition);
  }

  onMembershipChange(): void {
    for (const router of this.#routers) if (!router.alive) this.#routers.delete(router);
    this.#condition.notify();
  }

  handle(message: Message): void {
    const { from } = message;
    switch (message.op) {
      case 'locate':
        this.#onLocate(from);
        break;
      case 'state':
        this.#inheritance.onState(from, message.round, message);
        break;
      case 'offer':
        this.#inheritance.onOffer(from, message.round);
        this.#activate();
        break;
      case 'withdrawn':
        this.#inheritance.onDecision(from, undefined);
        break;
      case 'released':
        this.#inheritance.onDecision(from, message.round);
        this.#condition.notify();
        break;
      case 'paused':
      case 'accepted':
        this.#move?.onAnswer(from, message.round);
    }
  }

  get #belongsHere(): boolean {
    const { membership } = this.#host;
    return membership.ownerOf(this.#index) === membership.self;
  }

  get #isWanted(): boolean {
    return this.#inheritance.isPending || (this.#belongsHere && performance.now() - this.#askedAt < INTEREST);
  }

  #onLocate(router: Process): void {
    this.#askedAt = performance.now();
    this.#routers.add(router);
    if (this.shard === undefined) this.#activate();
    else if (this.#move?.isPaused !== true) this.#announce(this.shard, [router]);
  }

  #announce(pid: Shard, routers: Iterable<Process>): void {
    for (const router of routers) this.#host.membership.tell(router, { op: 'located', shard: this.#index, pid });
  }

  #activate(): void {
    if (this.isActive || !this.#isWanted) return;
    this.isActive = true;
    this.#run().catch((error) => this.#host.membership.self.crash(error));
  }

  async #run(): Promise<void> {
    for (let pause = FIRST_PAUSE; this.#isWanted; ) {
      const shard = await this.#acquire();
      if (shard === undefined) await this.#condition.sleep(pause);
      else await this.#hold(shard);
      pause = shard === undefined ? Math.min(pause * 2, LONGEST_PAUSE) : FIRST_PAUSE;
    }
    this.isActive = false;
    this.#host.onVacant();
  }

  async #acquire(): Promise<Shard | undefined> {
    const { membership, settings, count } = this.#host;
    let shard: Shard | undefined;
    let isLost = false;
    const lease = await this.#inheritance.claim(() => {
      isLost = true;
      if (shard?.alive)
        log('warn', shard.describe() ?? {}, `A shard of "${settings.type}" has lost its lease, and is killed`);
      shard?.kill();
    });
    if (lease === undefined) return undefined;
    if (isLost || !this.#isWanted) return void lease.release();
    shard = new Shard(membership.self, this.#index, lease, settings, count);
    this.shard = shard;
    shard.own(() => this.#condition.notify());
    for (const state of this.#inheritance.take()) shard.inherit(state);
    this.#announce(shard, this.#routers);
    return shard;
  }

  async #hold(shard: Shard): Promise<void> {
    while (shard.alive) {
      await this.#condition.until(() => !shard.alive || !this.#belongsHere);
      if (!shard.alive) break;
      const resume = () => this.#announce(shard, this.#routers);
      this.#move = new Move(this.#host, this.#index, shard, this.#routers, this.#condition, resume);
      await this.#move.run().catch((error) => shard.alive && Promise.reject(error));
      this.#move = undefined;
    }
    this.shard = undefined;
    this.#routers.clear();
  }
}
