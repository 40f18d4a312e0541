import { inspect } from 'node:util';
import { z } from 'zod';
import type { KeyAddress } from '../distribution/keyed/request.js';
import { DurableError, OptionsError, ProcessError } from '../errors.js';
import { decodeKey } from '../groups/key.js';
import { log } from '../logger.js';
import { parseOptions } from '../options.js';
import { decode, encode } from './codec.js';
import { type DurableSettings, fromNow } from './settings.js';
import { initialState } from './stored-state.js';
import type { Send, TimerRow } from './stores/backend.js';
import { Target } from './target.js';
import type { Effects, WorkingCopy } from './working-copy.js';

/** An actor's timers are loaded with it. */
const MAX_TIMERS = 10_000;
const MAX_TIMER_ID_BYTES = 512;

const timerSchema = z.strictObject({ id: z.string() });

const UNREAD = Symbol('unread');

/** What a turn needs of its actor. */
export interface TurnHost {
  readonly address: KeyAddress;
  readonly settings: DurableSettings;
  readonly copy: WorkingCopy;
}

/**
 * What a handler gets. It gathers the handler's effects, and touches nothing else. The state is decoded for each turn,
 * so a turn that fails leaves nothing to undo, and a reference that outlives its turn can harm no other.
 */
export class Turn {
  readonly #host: TurnHost;
  /** The encoded state before the turn, once it is needed. */
  #before: string | undefined;
  #state: unknown = UNREAD;
  readonly #events: string[] = [];
  readonly #sends: Send[] = [];
  #targets: Map<string, Target> | undefined = undefined;
  #timers: Map<string, TimerRow | undefined> | undefined = undefined;
  #timerCount: number;
  #isDeleted = false;
  #hasEnded = false;
  #abort: AbortController | undefined = undefined;

  constructor(host: TurnHost) {
    this.#host = host;
    this.#before = host.copy.state;
    this.#timerCount = host.copy.timers.size;
  }

  get key(): unknown {
    const { key, id } = this.#host.address;
    return typeof key === 'object' ? decodeKey(id) : key;
  }

  get state(): unknown {
    if (this.#hasEnded) warnOfLateUse(this.#host);
    if (this.#state === UNREAD) this.#state = decode(this.#encodedBefore);
    return this.#state;
  }

  set state(state: unknown) {
    this.#checkOpen('state');
    this.#state = state;
  }

  get signal(): AbortSignal {
    this.#abort ??= new AbortController();
    return this.#abort.signal;
  }

  emit(event: unknown): number {
    this.#checkOpen('emit()');
    return this.#host.copy.lastEvent + this.#events.push(encode(event, 'event', this.#host.settings.maxSize));
  }

  setTimer(name: string, delay: number, ...args: unknown[]): void {
    this.#setTimer(name, name, delay, args);
  }

  setTimerWith(options: unknown, name: string, delay: number, ...args: unknown[]): void {
    this.#setTimer(parseOptions('setTimerWith', timerSchema, options).id, name, delay, args);
  }

  cancelTimer(id: string): boolean {
    this.#checkOpen('cancelTimer()');
    const timer = JSON.stringify(String(id));
    if (!this.#hasTimer(timer)) return false;
    this.#timerCount--;
    this.#putTimer(timer, undefined);
    return true;
  }

  send(to: unknown, name: string, ...args: unknown[]): void {
    this.#checkOpen('send()');
    const { address, settings } = this.#host;
    if (!(to instanceof Target)) throw new OptionsError('send() takes a durable actor, such as invoices.of(key)');
    const { type, store, calls, maxSize } = to.settings;
    if (store !== settings.store)
      throw new OptionsError(`${address} cannot send to ${to.address}, because they are in different stores`);
    if (!Object.hasOwn(calls, name)) throw unknownCall(type, name);
    const { id: key, shard } = to.address;
    const encoded = encode(args, 'arguments', maxSize);
    this.#sends.push({ type, key, shard, sender: String(address), name, args: encoded, dueAt: Date.now() });
    this.#targets ??= new Map();
    this.#targets.set(String(to.address), to);
  }

  delete(): void {
    this.#checkOpen('delete()');
    this.#isDeleted = true;
  }

  /** Ends a turn whose handler has returned. Throws if the state cannot be stored. It is static to hide it from users. */
  static finish(turn: Turn): Effects & { readonly targets: ReadonlyMap<string, Target> | undefined } {
    turn.#hasEnded = true;
    const [events, timers, sends, isDeleted] = [turn.#events, turn.#timers, turn.#sends, turn.#isDeleted];
    const after =
      turn.#state === UNREAD || isDeleted ? undefined : encode(turn.#state, 'state', turn.#host.settings.maxSize);
    const hasEffects = events.length + sends.length > 0 || timers !== undefined;
    const hasChanged = !isDeleted && (hasEffects || (after !== undefined && after !== turn.#encodedBefore));
    const state = hasChanged ? (after ?? turn.#encodedBefore) : undefined;
    return { state, events, timers, sends, isDeleted, targets: turn.#targets };
  }

  /** Ends a turn whose effects are dropped. With a reason, it also aborts the signal. */
  static abandon(turn: Turn, reason?: unknown): void {
    turn.#hasEnded = true;
    if (reason === undefined) return;
    turn.#abort ??= new AbortController();
    turn.#abort.abort(reason);
  }

  get #encodedBefore(): string {
    this.#before ??= initialState(this.#host.address, this.#host.settings);
    return this.#before;
  }

  #setTimer(id: string, name: string, delay: number, args: unknown[]): void {
    this.#checkOpen('setTimer()');
    const { address, settings } = this.#host;
    if (!Object.hasOwn(settings.timers, name))
      throw new OptionsError(`"${settings.type}" has no timer named ${inspect(name)}; add it to timers`);
    if (!Number.isFinite(delay))
      throw new OptionsError(`setTimer() takes a delay in milliseconds, but got ${inspect(delay)}`);
    const timer = JSON.stringify(id);
    if (Buffer.byteLength(timer) > MAX_TIMER_ID_BYTES)
      throw new OptionsError(`A timer's id has at most ${MAX_TIMER_ID_BYTES} bytes as JSON`);
    const encoded = encode(args, 'arguments', settings.maxSize);
    const count = this.#timerCount + (this.#hasTimer(timer) ? 0 : 1);
    if (count > MAX_TIMERS) throw new DurableError('TOO_LARGE', `${address} would have over ${MAX_TIMERS} timers`);
    this.#timerCount = count;
    // With no delay at all, a timer that sets itself again would keep every call waiting.
    const dueAt = fromNow(Math.max(delay, 1));
    this.#putTimer(timer, { timer, name, args: encoded, dueAt, attempts: 0, error: undefined });
  }

  #hasTimer(timer: string): boolean {
    return this.#timers?.has(timer) ? this.#timers.get(timer) !== undefined : this.#host.copy.timers.has(timer);
  }

  #putTimer(timer: string, row: TimerRow | undefined): void {
    this.#timers ??= new Map();
    this.#timers.set(timer, row);
  }

  #checkOpen(what: string): void {
    if (!this.#hasEnded) return;
    const message = `turn.${what} was used after its turn of ${this.#host.address} had ended; await the work in the handler`;
    throw new DurableError('TURN_ENDED', message);
  }
}

const warned = new WeakSet<DurableSettings>();

/** It is not an error, because the use may be a harmless read. */
function warnOfLateUse({ address, settings }: TurnHost): void {
  if (warned.has(settings)) return;
  warned.add(settings);
  const advice = 'A change to it is not stored, so await the work in the handler';
  log('warn', { type: settings.type }, `turn.state was used after its turn of ${address} had ended. ${advice}`);
}

export function unknownCall(type: string, name: unknown): ProcessError {
  return new ProcessError('UNKNOWN_CALL', `"${type}" has no handler named ${JSON.stringify(String(name))}`);
}
