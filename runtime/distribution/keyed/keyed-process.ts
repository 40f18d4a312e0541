import { type ActorOptions, ActorProcess, type Behaviour } from '../../actor/actor-process.js';
import { Call } from '../../actor/call.js';
import type { ExitReason } from '../../process/exit-reason.js';
import { members } from '../../process/small-set.js';
import { type KeyAddress, KeyedCall, KeyedCast, type KeyedRequest } from './request.js';

/** The actor of one key. When it ends, it keeps the requests that it never began, for the key's next actor. */
export class KeyedProcess extends ActorProcess {
  readonly address: KeyAddress;
  /** How many sweeps for idle actors have passed since the last request. */
  idleSweeps = 0;
  /** The requests that were in the mailbox at the end, and those that have arrived since the actor began to stop. */
  #leftovers: { readonly queued: KeyedRequest[]; readonly late: KeyedRequest[] } | undefined = undefined;

  constructor(options: ActorOptions, behaviour: Behaviour, address: KeyAddress) {
    super(options, behaviour);
    this.address = address;
  }

  /** Whether a caller is waiting. For an idle actor, this means that it has deferred a reply. */
  get hasOpenCalls(): boolean {
    return members(this.watchers).some((watcher) => watcher instanceof Call);
  }

  /** The requests for the key's next actor, oldest first. */
  get leftovers(): KeyedRequest[] {
    return this.#leftovers === undefined ? [] : this.#leftovers.queued.concat(this.#leftovers.late);
  }

  accept(request: KeyedRequest): Promise<void> | undefined {
    this.idleSweeps = 0;
    if (this.isStopping) return void this.#keep('late', request);
    if (request instanceof KeyedCast) return this.enqueueCast(request);
    const refusal = this.refusalOf(request.name);
    if (refusal !== undefined) return void request.reject(refusal);
    request.retarget(this);
    this.submit(request);
    return undefined;
  }

  protected override discard(message: unknown, reason: ExitReason): void {
    if (message instanceof KeyedCall && !message.mayHaveRun) message.retarget(undefined);
    else if (!(message instanceof KeyedCast)) return void super.discard(message, reason);
    this.#keep('queued', message);
  }

  protected override onEnd(): void {
    const reason = this.reason as ExitReason;
    for (const message of this.removeMessages(() => true)) this.discard(message, reason);
    super.onEnd();
  }

  #keep(list: 'queued' | 'late', request: KeyedRequest): void {
    this.#leftovers ??= { queued: [], late: [] };
    this.#leftovers[list].push(request);
  }
}
