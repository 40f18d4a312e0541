import { check } from '../distribution/exposure.js';
import { ForwardedCall, type KeyedCall } from '../distribution/keyed/request.js';
import { DurableError, NodeError } from '../errors.js';
import type { Answer, Attempt } from './attempt.js';
import { decode, encode } from './codec.js';
import { requeueJob } from './job-work.js';
import { DELETE, DISCARD, fromNow, messageLimit, RETRY, WAKE } from './settings.js';
import type { Receipt } from './stores/backend.js';
import type { Turn } from './turn.js';
import { TurnRunner } from './turn-runner.js';
import type { Work, WorkHost } from './work.js';
import type { WorkingCopy } from './working-copy.js';

/** A generated id is kept until its caller has given up, and this much longer in case the nodes' clocks differ. */
const CLOCK_MARGIN = 60_000;
/** How long a generated id is kept if its caller never gives up. */
const LONGEST_RETRY = 86_400_000;

/** What the store holds for one id. All the unanswered calls with that id share it, so each sees the others' turns. */
export interface Lookup {
  isDone: boolean;
  receipt: Receipt | undefined;
  /** Whether one of those calls has made the receipt, which then counts however short its retention is. */
  isFresh?: boolean;
  calls: number;
}

/** One call. It stays with the actor until it is answered, and runs again after each reload. */
export class CallWork implements Work {
  readonly call: KeyedCall;
  readonly id: string;
  readonly runner: TurnRunner;
  readonly arrivedAt = Date.now();
  lookup: Lookup | undefined = undefined;
  readonly #host: WorkHost;
  readonly #fingerprint: string;
  readonly #args: string;
  /** Whether a write that holds this call may have been committed, or may still be. */
  #isInDoubt: boolean;
  #copy: WorkingCopy | undefined = undefined;
  #answer: Answer | undefined = undefined;

  constructor(host: WorkHost, call: KeyedCall, [id, fingerprint, args, isInDoubt]: Attempt) {
    this.#host = host;
    this.call = call;
    this.id = id;
    this.#fingerprint = fingerprint;
    this.#args = args;
    this.#isInDoubt = isInDoubt;
    this.runner = new TurnRunner(host.process, host.address);
    call.mayHaveRun = false;
  }

  /** Only a first attempt from this node with a generated id cannot have been applied before. */
  get needsLookup(): boolean {
    return (
      this.call.name !== WAKE && (this.#fingerprint !== '' || this.#isInDoubt || this.call instanceof ForwardedCall)
    );
  }

  get isReady(): boolean {
    return this.lookup?.isDone ?? true;
  }

  begin(copy: WorkingCopy, fault: Error | undefined): boolean {
    const { call } = this;
    const receipt = this.lookup?.receipt;
    this.#answer = undefined;
    if (receipt !== undefined && (receipt.expiresAt > Date.now() || this.#isInDoubt || this.lookup?.isFresh)) {
      this.#answer = receipt.fingerprint === this.#fingerprint ? receipt.reply : { error: this.#reuseError() };
    } else if (fault !== undefined && !(call.name === DELETE && (fault as DurableError).code === 'UNREADABLE')) {
      this.#answer = { fault, mayHaveRun: this.#isInDoubt };
    } else if (call.begin()) {
      // An earlier attempt may still be on its way to the store. A new revision makes sure that it is refused.
      if (this.#isInDoubt) copy.touch();
      this.#copy = copy;
      return true;
    }
    return false;
  }

  handle(turn: Turn): unknown {
    const { name } = this.call;
    const { calls } = this.#host.settings;
    if (name === WAKE) return undefined;
    if (name === DELETE) return turn.delete();
    const args = decode(this.#args) as unknown[];
    if (name === RETRY || name === DISCARD) return requeueJob(this.#copy as WorkingCopy, args, name === RETRY);
    return calls[name]?.(turn as never, ...(this.call instanceof ForwardedCall ? this.#accepted(args) : args));
  }

  setReply(value: unknown): void {
    this.#answer = encode(value, 'reply', messageLimit(this.#host.settings));
  }

  /** A call that only read can safely run again, so it needs no receipt unless its caller expects the same reply. */
  onReturned(copy: WorkingCopy, hasChanged: boolean): void {
    const { id, call, lookup } = this;
    const fingerprint = this.#fingerprint;
    if (!hasChanged && fingerprint === '' && call.name !== RETRY && call.name !== DISCARD) return;
    const keptFor =
      fingerprint === '' ? Math.min(call.timeout, LONGEST_RETRY) + CLOCK_MARGIN : this.#host.settings.retention.calls;
    const receipt = { id, fingerprint, reply: this.#answer as string, expiresAt: fromNow(keptFor) };
    copy.addReceipt(receipt);
    if (lookup !== undefined) Object.assign(lookup, { receipt, isFresh: true });
  }

  onThrown(copy: WorkingCopy, error: unknown): void {
    // The caller may be repeating a call whose write is still on its way. A new revision makes sure that it is refused.
    if (this.#fingerprint !== '') copy.touch();
    this.#answer = { error };
  }

  onCommitted(): void {
    if (this.call.isOpen) this.call.resolve(this.#answer);
  }

  /** Prepares the call for another try, after the turns that were waiting have been lost. */
  reset(mayHaveCommitted: boolean): void {
    this.#isInDoubt ||= mayHaveCommitted && this.call.mayHaveRun;
    this.call.mayHaveRun = this.#isInDoubt;
    this.lookup = undefined;
  }

  giveUp(fault: Error): void {
    if (this.call.isOpen) this.call.resolve({ fault, mayHaveRun: this.#isInDoubt } satisfies Answer);
  }

  #accepted(args: unknown[]): unknown[] {
    const { address, settings } = this.#host;
    const checked = check([settings.accept], args, this.call.name);
    if ('data' in checked && Array.isArray(checked.data)) return checked.data;
    const fault = 'fault' in checked ? checked.fault : 'its schema does not give a list of arguments';
    throw new NodeError('REFUSED', `${address} on ${settings.node?.name} refused "${this.call.name}": ${fault}`);
  }

  #reuseError(): DurableError {
    const message = `The id of this call to ${this.#host.address} was used before, with another name or other arguments`;
    return new DurableError('ID_REUSED', message);
  }
}
