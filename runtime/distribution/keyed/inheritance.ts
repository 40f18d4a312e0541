import { log } from '../../logger.js';
import type { Process } from '../../process/process.js';
import { ignore } from '../../process/wait.js';
import type { Lease } from '../carrier.js';
import type { Condition } from './condition.js';
import type { Membership } from './membership.js';
import type { KeyedSettings } from './settings.js';
import type { HandedState } from './shard.js';

/** How long each side of a transfer of states waits for the other, in milliseconds. */
export const TRANSFER_TIMEOUT = 5000;
/** How long states wait for their shard's lease. A lease whose release has failed must first expire. */
const LEASE_TIMEOUT = 30_000;
const RETRY_INTERVAL = 10;

/** What an inheritance needs of its region. */
export interface InheritanceHost {
  readonly membership: Membership;
  readonly settings: KeyedSettings;
  /** Resolves with undefined if another node holds the lease, or it cannot be asked for. */
  claim(key: string, onLost: () => void): Promise<Lease | undefined>;
}

interface Transfer {
  readonly from: Process;
  readonly round: number;
  readonly states: HandedState[];
  /** Set when the sender says that it has chosen this node, and is releasing the shard. */
  isConfirmed: boolean;
}

/**
 * Receives the states of a shard that is moving to this node, and keeps them until the shard's lease follows.
 *
 * No other node may run the shard in between, or the states would be out of date. So a shard whose actors pass on
 * states has a second lease, its reservation. Every node takes the reservation before it claims the shard, and the
 * successor takes it before the last holder lets go.
 */
export class Inheritance {
  readonly #host: InheritanceHost;
  readonly #index: number;
  readonly #condition: Condition;
  #arriving: Transfer | undefined = undefined;
  #offered: Transfer | undefined = undefined;

  constructor(host: InheritanceHost, index: number, condition: Condition) {
    this.#host = host;
    this.#index = index;
    this.#condition = condition;
  }

  /** Whether states have been offered, and are waiting for the shard's lease. */
  get isPending(): boolean {
    return this.#offered !== undefined;
  }

  onState(from: Process, round: number, state: HandedState): void {
    this.#transferOf(from, round).states.push(state);
  }

  onOffer(from: Process, round: number): void {
    const transfer = this.#transferOf(from, round);
    this.#arriving = undefined;
    this.#offered = transfer;
    this.#accept(transfer).catch((error) => this.#host.membership.self.crash(error));
  }

  /** `round` is that of the offer that the sender has chosen, if it has chosen one. */
  onDecision(from: Process, round: number | undefined): void {
    if (this.#arriving?.from === from) this.#arriving = undefined;
    const transfer = this.#offered;
    if (transfer?.from !== from || transfer.isConfirmed) return;
    if (transfer.round === round) transfer.isConfirmed = true;
    else this.#drop(transfer);
  }

  /** Claims the shard's lease, under its reservation if it needs one. */
  async claim(onLost: () => void): Promise<Lease | undefined> {
    const claimShard = () => this.#host.claim(String(this.#index), onLost);
    if (this.#offered !== undefined) return this.#offered.isConfirmed ? claimShard() : undefined;
    if (this.#host.settings.definition.handoff === undefined) return claimShard();
    const reservation = await this.#reserve(ignore);
    return reservation && claimShard().finally(() => reservation.release());
  }

  /** Takes the states, now that this node has the shard's lease. */
  take(): HandedState[] {
    const transfer = this.#offered;
    if (transfer !== undefined) this.#drop(transfer);
    return transfer?.isConfirmed ? transfer.states : [];
  }

  #transferOf(from: Process, round: number): Transfer {
    if (this.#arriving?.from !== from || this.#arriving.round !== round)
      this.#arriving = { from, round, states: [], isConfirmed: false };
    return this.#arriving;
  }

  #reserve(onLost: () => void): Promise<Lease | undefined> {
    return this.#host.claim(`${this.#index}:next`, onLost);
  }

  #drop(transfer: Transfer): void {
    if (this.#offered === transfer) this.#offered = undefined;
    this.#condition.notify();
  }

  /** Drops a transfer that has failed. Until it is confirmed, reporting a loss is the sender's job. */
  #abandon(transfer: Transfer): void {
    if (this.#offered === transfer && transfer.isConfirmed) {
      const what = `${transfer.states.length} keys of "${this.#host.settings.type}"`;
      log('warn', { shard: this.#index }, `The states of ${what} are lost, because their lease did not follow them`);
    }
    this.#drop(transfer);
  }

  async #accept(transfer: Transfer): Promise<void> {
    const { membership } = this.#host;
    const deadline = performance.now() + TRANSFER_TIMEOUT;
    const isOver = () => this.#offered !== transfer;
    const isWilling = () => !isOver() && !membership.isLeaving && performance.now() < deadline;
    let reservation: Lease | undefined;
    try {
      while (reservation === undefined && isWilling()) {
        reservation = await this.#reserve(() => this.#abandon(transfer));
        if (reservation === undefined) await this.#condition.sleep(RETRY_INTERVAL);
      }
      if (!isWilling()) return;
      membership.tell(transfer.from, { op: 'accepted', shard: this.#index, round: transfer.round });
      await this.#condition.until(() => isOver() || transfer.isConfirmed, TRANSFER_TIMEOUT);
      if (transfer.isConfirmed) await this.#condition.until(isOver, LEASE_TIMEOUT);
    } finally {
      this.#abandon(transfer);
      reservation?.release();
    }
  }
}
