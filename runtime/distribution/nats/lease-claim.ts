import { Expiry, elapsedSince, instant } from '../../process/expiry.js';
import { OneShotTimer } from '../../process/timers.js';
import { ignore } from '../../process/wait.js';
import type { LeaseBucket } from './lease-bucket.js';

// These four are fractions of the bucket's TTL.
/** A holder trusts its lease for this long, counted from its request. The rest allows for clock drift. */
const TRUSTED = 0.8;
/** The time between renewals, which is also how long each request of a renewal or a release may take. */
const RENEWAL = 0.25;
const CLAIM_TIMEOUT = 0.5;
const RETRY = 0.05;

/**
 * One attempt to hold a key, from its first write to its removal. Each attempt writes a value of its own. So after a
 * request that got no answer, reading the key shows whether the attempt still has it.
 *
 * Only a write that the server has acknowledged extends the holder's trust. A read never does.
 */
export class LeaseClaim {
  readonly #bucket: LeaseBucket;
  readonly #key: string;
  readonly #owner: string;
  readonly #onLost: () => void;
  readonly #expiry = new Expiry(() => this.#lose());
  /** The latest revision that is known to be this claim's, or 0. */
  #revision = 0;
  /** The revision at which the key was free. */
  #takenFrom = 0;
  /** Whether a write that got no answer may have made a later revision. */
  #isInDoubt = false;
  #isOver = false;
  #wake = ignore;

  constructor(bucket: LeaseBucket, key: string, owner: string, onLost: () => void) {
    this.#bucket = bucket;
    this.#key = key;
    this.#owner = owner;
    this.#onLost = onLost;
  }

  /** Whether the claim has been released or lost, or has failed. */
  get isOver(): boolean {
    return this.#isOver;
  }

  /** Takes the key if it is still at `revision`, and resolves with the new revision. */
  async take(revision: number): Promise<number | undefined> {
    const timeout = this.#bucket.ttl * CLAIM_TIMEOUT;
    const askedAt = instant();
    this.#takenFrom = revision;
    try {
      // A reply can arrive too late to be trusted, for example after a stall.
      if ((await this.#write(revision, timeout)) && elapsedSince(askedAt) <= timeout) return this.#revision;
    } catch (error) {
      this.end();
      throw error;
    }
    this.end();
    return undefined;
  }

  /** Renews the key until the claim is over, and then frees it. Never rejects. */
  async keep(): Promise<void> {
    for (let pause = RENEWAL; await this.#sleep(pause); ) {
      pause = (await this.#renew().catch(ignore)) ? RENEWAL : RETRY;
    }
    if (this.#revision === 0 && !this.#isInDoubt) return;
    // After one TTL the server has freed the key by itself.
    const since = instant();
    while (!(await this.#free().catch(ignore)) && !this.#bucket.isClosed && elapsedSince(since) < this.#bucket.ttl) {
      await new Promise<void>((resolve) => new OneShotTimer(this.#bucket.ttl * RETRY, resolve, false));
    }
  }

  end(): void {
    this.#isOver = true;
    this.#expiry.cancel();
    this.#wake();
  }

  #lose(): void {
    if (this.#isOver) return;
    this.end();
    this.#onLost();
  }

  /** Resolves with false, at once, when the claim is over. */
  async #sleep(fraction: number): Promise<boolean> {
    if (this.#isOver) return false;
    let timer: OneShotTimer | undefined;
    await new Promise<void>((resolve) => {
      this.#wake = resolve;
      timer = new OneShotTimer(this.#bucket.ttl * fraction, resolve, false);
    });
    timer?.cancel();
    return !this.#isOver;
  }

  async #write(revision: number, timeout: number): Promise<boolean> {
    const askedAt = instant();
    const wasInDoubt = this.#isInDoubt;
    this.#isInDoubt = true;
    const written = await this.#bucket.write(this.#key, this.#owner, revision, timeout);
    // Once one write has succeeded, every earlier one names an old revision and can no longer be applied.
    this.#isInDoubt = written === undefined && wasInDoubt;
    if (written === undefined) return false;
    this.#revision = written;
    if (!this.#isOver) this.#expiry.set(askedAt, this.#bucket.ttl * TRUSTED);
    return true;
  }

  async #renew(): Promise<boolean> {
    const timeout = this.#bucket.ttl * RENEWAL;
    if (await this.#write(this.#revision, timeout)) return true;
    const verdict = this.#isInDoubt ? await this.#catchUp() : 'taken';
    if (verdict === 'taken') this.#lose();
    return verdict === 'ours' && !this.#isOver && this.#write(this.#revision, timeout);
  }

  /** Resolves with true once the key is known not to be this claim's. */
  async #free(): Promise<boolean> {
    const remove = () => this.#bucket.remove(this.#key, this.#revision, this.#bucket.ttl * RENEWAL);
    if (this.#revision !== 0 && ((await remove()) || !this.#isInDoubt)) return true;
    const verdict = await this.#catchUp();
    return verdict === 'ours' ? remove() : verdict === 'taken';
  }

  /** Finds out whose the key's latest revision is. A replica that has nothing newer than ours cannot tell. */
  async #catchUp(): Promise<'ours' | 'taken' | 'unknown'> {
    const { owner, revision } = await this.#bucket.read(this.#key, this.#bucket.ttl * RENEWAL);
    if (revision <= Math.max(this.#revision, this.#takenFrom)) return 'unknown';
    if (owner !== this.#owner) return 'taken';
    this.#revision = revision;
    return 'ours';
  }
}
