import { randomInt } from 'node:crypto';
import type { KeyAddress } from '../distribution/keyed/request.js';
import { generatedId } from './call-ids.js';
import { type DurableSettings, fromNow } from './settings.js';
import {
  type Change,
  type EventRow,
  NO_REVISION,
  type Receipt,
  type Schedule,
  type Send,
  type StoredActor,
  type TimerRow,
  type Write,
} from './stores/backend.js';

/** What a turn that has returned wants to change. */
export interface Effects {
  /** Undefined if the turn has changed nothing at all. */
  readonly state: string | undefined;
  readonly events: readonly string[];
  /** An undefined row cancels its timer. */
  readonly timers: ReadonlyMap<string, TimerRow | undefined> | undefined;
  readonly sends: readonly Send[];
  readonly isDeleted: boolean;
}

/** What has changed since the last write was taken. */
class Pending {
  size = 0;
  readonly receipts: Receipt[] = [];
  readonly events: EventRow[] = [];
  readonly sends: Send[] = [];
  timers: Map<string, TimerRow | undefined> | undefined = undefined;
  /** An undefined schedule removes its message. */
  messages: Map<number, Schedule | undefined> | undefined = undefined;
}

/**
 * An actor's stored data, with every turn applied whether or not it has been committed. If a write fails, the whole copy
 * is thrown away, so nothing here is ever undone.
 */
export class WorkingCopy {
  state: string | undefined;
  lastEvent: number;
  readonly #address: KeyAddress;
  readonly #settings: DurableSettings;
  #stateVersion: number;
  #revision: number;
  /** The oldest event that is kept, as of the last write that was taken. */
  #firstEvent: number;
  /** No event up to this number is kept, because the actor was deleted then. */
  #deletedAt = 0;
  readonly #timers: Map<string, TimerRow>;
  /** The timers that have not been set aside, soonest first. */
  readonly #pendingTimers: TimerRow[];
  #pending: Pending | undefined = undefined;
  #shared: { readonly id: string; keptFor: number } | undefined = undefined;

  constructor(address: KeyAddress, settings: DurableSettings, stored: StoredActor | undefined) {
    const { row, timers = [] } = stored ?? {};
    this.#address = address;
    this.#settings = settings;
    this.state = row?.state;
    this.lastEvent = row?.lastEvent ?? 0;
    this.#stateVersion = row?.stateVersion ?? settings.version;
    this.#revision = row?.revision ?? NO_REVISION;
    this.#firstEvent = row?.firstEvent ?? 1;
    this.#timers = new Map(timers.map((timer) => [timer.timer, timer]));
    this.#pendingTimers = timers.filter(({ dueAt }) => dueAt !== undefined).sort((a, b) => dueOf(a) - dueOf(b));
  }

  get timers(): ReadonlyMap<string, TimerRow> {
    return this.#timers;
  }

  get nextTimer(): TimerRow | undefined {
    return this.#pendingTimers[0];
  }

  /** Roughly the number of characters that the next write has beside the state. */
  get pendingSize(): number {
    return this.#pending?.size ?? 0;
  }

  setState(state: string | undefined): void {
    this.state = state;
    this.#stateVersion = this.#settings.version;
    this.touch();
  }

  /** Tells whether anything has changed. */
  apply({ state, events, timers, sends, isDeleted }: Effects): boolean {
    if (state === undefined && !isDeleted) return false;
    const pending = this.touch();
    for (const send of sends) {
      pending.sends.push(send);
      pending.size += send.args.length;
    }
    if (isDeleted) {
      this.#delete();
      return true;
    }
    this.setState(state);
    for (const event of events) {
      pending.events.push({ seq: ++this.lastEvent, event });
      pending.size += event.length;
    }
    if (timers !== undefined) for (const [id, row] of timers) this.setTimer(id, row);
    return true;
  }

  setTimer(id: string, row: TimerRow | undefined): void {
    const pending = this.touch();
    const previous = this.#timers.get(id);
    if (previous?.dueAt !== undefined) this.#pendingTimers.splice(this.#pendingTimers.indexOf(previous), 1);
    if (row?.dueAt !== undefined) {
      const index = this.#pendingTimers.findLastIndex((other) => dueOf(other) <= dueOf(row));
      this.#pendingTimers.splice(index + 1, 0, row);
    }
    if (row === undefined) this.#timers.delete(id);
    else this.#timers.set(id, row);
    pending.timers ??= new Map();
    pending.timers.set(id, row);
    pending.size += row?.args.length ?? 0;
  }

  /** Reschedules a message of the inbox, or removes it. A removal is final. */
  setMessage(id: number, schedule: Schedule | undefined): void {
    const pending = this.touch();
    pending.messages ??= new Map();
    if (!pending.messages.has(id) || pending.messages.get(id) !== undefined) pending.messages.set(id, schedule);
  }

  addReceipt(receipt: Receipt): void {
    const pending = this.touch();
    pending.receipts.push(receipt);
    pending.size += receipt.reply.length;
  }

  /** Gives the id of a receipt that the next write will have, if that write changes anything. */
  shareReceipt(keptFor: number): string {
    this.#shared ??= { id: generatedId(), keptFor };
    this.#shared.keptFor = Math.max(this.#shared.keptFor, keptFor);
    return this.#shared.id;
  }

  /** Makes the next write raise the revision, even if nothing else changes. */
  touch(): Pending {
    this.#pending ??= new Pending();
    return this.#pending;
  }

  /** Gives all that has changed since the last call. The copy goes on as if the write had been committed. */
  takeWrite(): Write {
    const [base, pending, shared] = [this.#revision, this.#pending, this.#shared];
    this.#pending = undefined;
    this.#shared = undefined;
    if (shared !== undefined)
      pending?.receipts.push({ id: shared.id, fingerprint: '', reply: '', expiresAt: fromNow(shared.keptFor) });
    return { type: this.#settings.type, key: this.#address.id, base, change: pending && this.#changeOf(pending) };
  }

  #changeOf({ receipts, events, sends, timers, messages }: Pending): Change {
    const { state, lastEvent } = this;
    const { retention } = this.#settings;
    const firstDropped = this.#firstEvent;
    const firstEvent = Math.max(firstDropped, this.#deletedAt + 1, lastEvent - retention.events + 1);
    // A new row begins at a random revision, so that a holder of an earlier row of this key cannot match it.
    const revision = this.#revision === NO_REVISION ? randomInt(1, 2 ** 40) : this.#revision + 1;
    const expiresAt = state === undefined ? fromNow(retention.calls) : undefined;
    this.#firstEvent = firstEvent;
    this.#revision = revision;
    const [setTimers, clearedTimers] = split(timers, (_id, row) => row);
    const [rescheduledMessages, removedMessages] = split(messages, (id, schedule) => ({ id, ...schedule }));
    return {
      row: { revision, stateVersion: this.#stateVersion, state, firstEvent, lastEvent, expiresAt },
      shard: this.#address.shard,
      receipts,
      events: (events[0]?.seq ?? firstEvent) < firstEvent ? events.filter(({ seq }) => seq >= firstEvent) : events,
      firstDropped,
      timers: setTimers,
      clearedTimers,
      sends,
      removedMessages,
      rescheduledMessages,
    };
  }

  #delete(): void {
    // The deletion uses up a number and keeps no event for it, so every reader learns that it must start afresh.
    if (this.lastEvent > 0 && this.state !== undefined) this.lastEvent++;
    this.#deletedAt = this.lastEvent;
    this.setState(undefined);
    for (const id of [...this.#timers.keys()]) this.setTimer(id, undefined);
  }
}

export function dueOf(schedule: Schedule | undefined): number {
  return schedule?.dueAt ?? Infinity;
}

const NONE: readonly [readonly never[], readonly never[]] = [[], []];

/** Separates the entries that have a value from the ids of those that have none. */
function split<Id, Value, Row>(
  entries: Map<Id, Value | undefined> | undefined,
  rowOf: (id: Id, value: Value) => Row,
): readonly [readonly Row[], readonly Id[]] {
  if (entries === undefined) return NONE;
  const [rows, ids]: [Row[], Id[]] = [[], []];
  for (const [id, value] of entries) {
    if (value === undefined) ids.push(id);
    else rows.push(rowOf(id, value));
  }
  return [rows, ids];
}
