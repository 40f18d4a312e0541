import type { ActorProcess, Behaviour } from '../actor/actor-process.js';
import { Condition } from '../distribution/keyed/condition.js';
import { SHARDS } from '../distribution/keyed/placement.js';
import type { RegionHandle } from '../distribution/keyed/region-handle.js';
import { KeyAddress, KeyedCall } from '../distribution/keyed/request.js';
import { StoreError } from '../errors.js';
import { decodeKey } from '../groups/key.js';
import { log } from '../logger.js';
import { ignore } from '../process/wait.js';
import type { Answer, Attempt } from './attempt.js';
import { type DurableSettings, WAKE } from './settings.js';
import type { DueJob } from './stores/backend.js';

/** The time between two passes, in milliseconds. */
const INTERVAL = 1000;
/** A pass wakes an actor this long before its job is due, and the actor then keeps the time itself. */
const LOOKAHEAD = 1250;
const PAGE_LENGTH = 1000;
/** The most actors that are being woken at once. */
const MAX_WAKING = 256;
/** How long an actor that is slow to wake may take up one of those places, in milliseconds. */
const WAKE_TIMEOUT = 2000;
/** How long an actor whose state cannot be used is left alone, in milliseconds. */
const FAULT_PAUSE = 10_000;
/** The jobs that have been set aside are counted in every so many passes. */
const PASSES_PER_COUNT = 5;

const WAKE_ATTEMPT: Attempt = ['wake', '', '[]', false];

/**
 * The behaviour of the process that wakes the actors of this node's shards when they have a timer or a message due. It
 * reads only the jobs that are due, so it costs the same however many lie further ahead.
 */
export class Poller implements Behaviour {
  /** The number of jobs that have been set aside on any node, as last counted. */
  setAside = 0;
  readonly #settings: DurableSettings;
  readonly #regions: RegionHandle;
  readonly #waking = new Set<string>();
  /** Until when each faulty key is left alone. */
  readonly #paused = new Map<string, number>();

  constructor(settings: DurableSettings, regions: RegionHandle) {
    this.#settings = settings;
    this.#regions = regions;
  }

  init(self: ActorProcess): void {
    this.#run(self).catch((error) => self.alive && self.crash(error));
  }

  handle(): void {}

  describe(): Record<string, unknown> {
    return { waking: this.#waking.size, setAside: this.setAside };
  }

  async #run(self: ActorProcess): Promise<void> {
    const { store, type } = this.#settings;
    const room = new Condition(self);
    for (let pass = 0; ; pass++) {
      try {
        await this.#pass(self, room);
        if (pass % PASSES_PER_COUNT === 0 && self.alive)
          this.setAside = await store.use((backend) => backend.countSetAside(type));
      } catch (error) {
        // The store has logged its failure, and the next pass makes up for it.
        if (!(error instanceof StoreError)) throw error;
      }
      await self.sleep(INTERVAL);
    }
  }

  /** Goes through every page, so that jobs which stay due cannot keep the others from being seen. */
  async #pass(self: ActorProcess, room: Condition): Promise<void> {
    const { store, type } = this.#settings;
    const query = { type, shards: this.#shards, until: Date.now() + LOOKAHEAD, limit: PAGE_LENGTH };
    for (const [key, until] of this.#paused) if (until <= performance.now()) this.#paused.delete(key);
    let after: DueJob | undefined;
    do {
      const jobs = await store.use((backend) => backend.due({ ...query, after }));
      for (const key of new Set(jobs.map(({ key }) => key))) {
        while (this.#waking.size >= MAX_WAKING) await room.sleep(Infinity);
        if (self.alive && !this.#waking.has(key) && !this.#paused.has(key)) this.#wake(key, room);
      }
      after = jobs[PAGE_LENGTH - 1];
    } while (after !== undefined && self.alive);
  }

  get #shards(): number[] | undefined {
    if (this.#settings.node === undefined) return undefined;
    const membership = this.#regions.region?.membership;
    const own = [...Array(SHARDS).keys()].filter(
      (shard) => membership && membership.ownerOf(shard) === membership.self,
    );
    return own.length === SHARDS ? undefined : own;
  }

  #wake(key: string, room: Condition): void {
    const pause = () => this.#paused.set(key, performance.now() + FAULT_PAUSE);
    let address: KeyAddress;
    try {
      address = new KeyAddress(this.#regions.settings, decodeKey(key));
    } catch (err) {
      log('error', { key, err }, `A stored job of "${this.#settings.type}" has a damaged key`);
      return void pause();
    }
    const call = new KeyedCall(address, WAKE, WAKE_ATTEMPT, WAKE_TIMEOUT);
    this.#waking.add(key);
    (call.reply as Promise<Answer>)
      .then((answer) => typeof answer === 'object' && pause(), ignore)
      .then(() => {
        this.#waking.delete(key);
        room.notify();
      });
    this.#regions.route(call);
  }
}
