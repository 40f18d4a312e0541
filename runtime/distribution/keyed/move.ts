import { log } from '../../logger.js';
import { describeError, SHUTDOWN } from '../../process/exit-reason.js';
import type { Process } from '../../process/process.js';
import type { Condition } from './condition.js';
import { TRANSFER_TIMEOUT } from './inheritance.js';
import type { Membership } from './membership.js';
import type { KeyedSettings } from './settings.js';
import type { HandedState, Shard } from './shard.js';

/**
 * How long each pause waits for the shard's actors to finish their work, in milliseconds. The first ones also wait for
 * deferred replies. After the last, the actors are stopped even if they are busy.
 */
const PAUSES = [
  { timeout: 250, awaitsDeferred: true },
  { timeout: 500, awaitsDeferred: true },
  { timeout: 1000, awaitsDeferred: false },
  { timeout: 2000, awaitsDeferred: false },
] as const;
/** How often a pause looks at the actors, in milliseconds. */
export const POLL_INTERVAL = 2;

let lastRound = 0;

/** What a move needs of its region. */
export interface MoveHost {
  readonly membership: Membership;
  readonly settings: KeyedSettings;
  /** Runs `work` when few enough other moves are in their first pause. */
  inTurn<T>(work: () => Promise<T>): Promise<T>;
}

/**
 * Moves a shard off this node. It pauses the routers, waits for the actors to finish, stops them, sends their states to
 * the shard's next holder, and releases the lease.
 *
 * An actor may be waiting for a call that a router has queued because of this pause. So a pause that takes too long is
 * lifted, which lets that call through, and a longer pause follows.
 */
export class Move {
  isPaused = false;
  readonly #host: MoveHost;
  readonly #index: number;
  readonly #shard: Shard;
  readonly #routers: ReadonlySet<Process>;
  readonly #condition: Condition;
  readonly #resume: () => void;
  #round = 0;
  /** The regions that have yet to answer the current round. */
  #awaited = new Set<Process>();

  constructor(
    host: MoveHost,
    index: number,
    shard: Shard,
    routers: ReadonlySet<Process>,
    condition: Condition,
    resume: () => void,
  ) {
    this.#host = host;
    this.#index = index;
    this.#shard = shard;
    this.#routers = routers;
    this.#condition = condition;
    this.#resume = resume;
  }

  onAnswer(from: Process, round: number): void {
    if (round === this.#round && this.#awaited.delete(from)) this.#condition.notify();
  }

  /** Resolves when the shard has ended, or when it belongs to this node again and is serving. */
  async run(): Promise<void> {
    const { membership } = this.#host;
    for (const pause of PAUSES) {
      const isFirst = pause === PAUSES[0];
      const isQuiet = await (isFirst ? this.#host.inTurn(() => this.#pause(pause)) : this.#pause(pause));
      if (!this.#shard.alive) return;
      const isStaying = this.#owner === membership.self;
      if (!isStaying && (isQuiet || pause === PAUSES.at(-1))) break;
      this.isPaused = false;
      this.#resume();
      if (isStaying) return;
    }
    const isAccepted = await this.#transfer(await this.#shard.close(this.#owner !== undefined));
    if (!this.#shard.alive) return;
    membership.tellAll({ op: 'released', shard: this.#index, ...(isAccepted && { round: this.#round }) });
    this.#shard.end(SHUTDOWN);
  }

  get #owner(): Process | undefined {
    return this.#host.membership.ownerOf(this.#index);
  }

  #ask(regions: Iterable<Process>): number {
    this.#awaited = new Set(regions);
    this.#round = ++lastRound;
    return this.#round;
  }

  /** Tells whether the routers have paused and the actors have finished in time. */
  #pause({ timeout, awaitsDeferred }: (typeof PAUSES)[number]): Promise<boolean> {
    const shard = this.#shard;
    const round = this.#ask(this.#routers);
    this.isPaused = true;
    for (const router of this.#routers)
      this.#host.membership.tell(router, { op: 'pause', shard: this.#index, round, pid: shard });
    const isQuiet = () => [...this.#awaited].every(({ alive }) => !alive) && shard.isQuiet(awaitsDeferred);
    return this.#condition.until(() => !shard.alive || isQuiet(), timeout, POLL_INTERVAL);
  }

  /** Tells whether a region has accepted the states. If one leaves in the meantime, the next owner is tried. */
  async #transfer(states: readonly HandedState[]): Promise<boolean> {
    const deadline = performance.now() + TRANSFER_TIMEOUT;
    if (states.length === 0) return false;
    for (
      let successor = this.#owner;
      successor !== undefined && performance.now() < deadline;
      successor = this.#owner
    ) {
      if (await this.#offer(successor, states, deadline)) return true;
      this.#host.membership.tell(successor, { op: 'withdrawn', shard: this.#index });
      if (!this.#shard.alive) break;
    }
    const { type } = this.#host.settings;
    // With no owner, every node is stopping, and the states are meant to end.
    if (this.#owner !== undefined)
      log(
        'warn',
        { shard: this.#index },
        `The states of ${states.length} keys of "${type}" are lost, because no node took them in time`,
      );
    return false;
  }

  async #offer(successor: Process, states: readonly HandedState[], deadline: number): Promise<boolean> {
    const { membership, settings } = this.#host;
    const [shard, round] = [this.#index, this.#ask([successor])];
    const isOver = () => !successor.alive || !this.#shard.alive || membership.hasLeft(successor);
    const wait = (isDone: () => boolean) =>
      this.#condition.until(() => isDone() || isOver(), deadline - performance.now());
    for (const { key, state } of states) {
      let room: Promise<void> | undefined;
      try {
        room = membership.tell(successor, { op: 'state', shard, round, key, state });
      } catch (err) {
        log('error', { key, err }, `A state of "${settings.type}" cannot be passed on: ${describeError(err)}`);
      }
      if (room === undefined) continue;
      let hasRoom = false;
      room.then(() => {
        hasRoom = true;
        this.#condition.notify();
      });
      await wait(() => hasRoom);
      if (!hasRoom) return false;
    }
    membership.tell(successor, { op: 'offer', shard, round });
    await wait(() => this.#awaited.size === 0);
    return this.#awaited.size === 0 && successor.alive;
  }
}
