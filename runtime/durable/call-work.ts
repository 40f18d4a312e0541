import { checkArguments } from '../distribution/exposure.js';
import { ForwardedCall, type KeyedCall } from '../distribution/keyed/request.js';
import { DurableError, NodeError } from '../errors.js';
import type { Answer, Attempt } from './attempt.js';
import { decode, encode } from './codec.js';
import { requeueJob } from './job-work.js';
import type { Lookup, Lookups } from './lookups.js';
import { DELETE, DISCARD, fromNow, messageLimit, RETRY, WAKE } from './settings.js';
import type { Turn } from './turn.js';
import { TurnRunner } from './turn-runner.js';
import type { Work, WorkHost } from './work.js';
import type { WorkingCopy } from './working-copy.js';

/** A generated id is kept until its caller has given up, and this much longer in case the nodes' clocks differ. */
const CLOCK_MARGIN = 60_000;
/** How long a generated id is kept if its caller never gives up. */
const LONGEST_RETRY = 86_400_000;
/** A longer reply gets a receipt of its own, so that it need not travel with a later attempt. */
const MAX_SHARED_REPLY = 512;

const NO_LOOKUPS = { own: undefined, shared: undefined };

/** One call. It stays with the actor until it is answered, and runs again after each reload. */
export class CallWork implements Work {
  readonly call: KeyedCall;
  readonly runner: TurnRunner;
  readonly arrivedAt = Date.now();
  readonly #host: WorkHost;
  readonly #attempt: Attempt;
  readonly #fingerprint: string;
  /** Whether a write that holds this call may have been committed, or may still be. */
  #isInDoubt: boolean;
  #lookups: { readonly all: Lookups; readonly own: Lookup; readonly shared: Lookup | undefined } | undefined =
    undefined;
  #copy: WorkingCopy | undefined = undefined;
  #answer: Answer | undefined = undefined;

  constructor(host: WorkHost, call: KeyedCall, attempt: Attempt) {
    this.#host = host;
    this.call = call;
    this.#attempt = attempt;
    this.#fingerprint = attempt[1];
    this.#isInDoubt = attempt[3];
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
    return this.#lookups === undefined || (this.#lookups.own.isDone && this.#lookups.shared?.isDone !== false);
  }

  lookUp(all: Lookups): void {
    const [id, , , , shared] = this.#attempt;
    this.#lookups = { all, own: all.acquire(id), shared: shared && all.acquire(shared[0]) };
  }

  begin(copy: WorkingCopy, fault: Error | undefined): boolean {
    const { call } = this;
    const { own, shared } = this.#lookups ?? NO_LOOKUPS;
    const receipt = own?.receipt;
    this.#answer = undefined;
    if (shared?.receipt !== undefined) {
      this.#answer = this.#attempt[4]?.[1];
    } else if (receipt !== undefined && (receipt.expiresAt > Date.now() || this.#isInDoubt || own?.isFresh)) {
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
    const args = decode(this.#attempt[2]) as unknown[];
    if (name === RETRY || name === DISCARD) return requeueJob(this.#copy as WorkingCopy, args, name === RETRY);
    return calls[name]?.(turn as never, ...(this.call instanceof ForwardedCall ? this.#accepted(args) : args));
  }

  setReply(value: unknown): void {
    this.#answer = encode(value, 'reply', messageLimit(this.#host.settings));
  }

  /**
   * The first attempts from this node share one receipt for each write, because their callers can keep the replies. Any
   * other call that only read can safely run again, so it needs no receipt unless its caller expects the same reply.
   */
  onReturned(copy: WorkingCopy, hasChanged: boolean): void {
    const { call } = this;
    const [fingerprint, reply, lookup] = [this.#fingerprint, this.#answer as string, this.#lookups?.own];
    const keptFor =
      fingerprint === '' ? Math.min(call.timeout, LONGEST_RETRY) + CLOCK_MARGIN : this.#host.settings.retention.calls;
    if (call.name === WAKE) return;
    if (lookup === undefined && reply.length <= MAX_SHARED_REPLY) {
      this.#attempt[4] = [copy.shareReceipt(keptFor), reply];
    } else if (hasChanged || fingerprint !== '' || call.name === RETRY || call.name === DISCARD) {
      const receipt = { id: this.#attempt[0], fingerprint, reply, expiresAt: fromNow(keptFor) };
      copy.addReceipt(receipt);
      if (lookup !== undefined) Object.assign(lookup, { receipt, isFresh: true });
    }
  }

  onThrown(copy: WorkingCopy, error: unknown): void {
    // The caller may be repeating a call whose write is still on its way. A new revision makes sure that it is refused.
    if (this.#fingerprint !== '') copy.touch();
    this.#answer = { error };
  }

  onCommitted(): void {
    this.#lookups?.all.release(this.#lookups.own);
    this.#lookups?.all.release(this.#lookups.shared);
    if (this.call.isOpen) this.call.resolve(this.#answer);
  }

  /** Prepares the call for another try, after the turns that were waiting have been lost. */
  reset(mayHaveCommitted: boolean): void {
    this.#isInDoubt ||= mayHaveCommitted && this.call.mayHaveRun;
    this.call.mayHaveRun = this.#isInDoubt;
    this.#lookups = undefined;
  }

  giveUp(fault: Error): void {
    if (this.call.isOpen) this.call.resolve({ fault, mayHaveRun: this.#isInDoubt } satisfies Answer);
  }

  #accepted(args: unknown[]): unknown[] {
    const { address, settings } = this.#host;
    const checked = checkArguments([settings.accept], args, this.call.name);
    if ('args' in checked) return checked.args;
    throw new NodeError(
      'REFUSED',
      `${address} on ${settings.node?.name} refused "${this.call.name}": ${checked.fault}`,
    );
  }

  #reuseError(): DurableError {
    const message = `The id of this call to ${this.#host.address} was used before, with another name or other arguments`;
    return new DurableError('ID_REUSED', message);
  }
}
