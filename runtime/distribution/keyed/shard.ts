import { ActorProcess, type Behaviour } from '../../actor/actor-process.js';
import type { Call } from '../../actor/call.js';
import { answer, isRefusal } from '../../actor/deferred.js';
import { NodeError } from '../../errors.js';
import { log } from '../../logger.js';
import { reportCrash } from '../../process/crash-report.js';
import { describeError, type ExitReason } from '../../process/exit-reason.js';
import { watch } from '../../process/monitor.js';
import type { Process } from '../../process/process.js';
import { whenStarted } from '../../process/start.js';
import { ignore } from '../../process/wait.js';
import { shutDown } from '../../supervisor/shutdown.js';
import type { Lease } from '../carrier.js';
import { checkArguments } from '../exposure.js';
import { killTree, runUnder } from '../leased-tree.js';
import { KeyedProcess } from './keyed-process.js';
import { type Fault, ForwardedCall, faultOf, KeyAddress, KeyedCall, KeyedCast, type KeyedRequest } from './request.js';
import type { KeyedSettings } from './settings.js';

/** How long an actor's `init` may take, in milliseconds. */
const INIT_TIMEOUT = 30_000;
/** A request fails once this many actors have crashed ahead of it, so that a backlog is not requeued without end. */
const MAX_CRASHES = 3;

/** What one key's actor passes on to its successor. */
export interface HandedState {
  readonly key: unknown;
  readonly state: unknown;
}

/** The number of actors of one type on this node. */
export interface ActorCount {
  actors: number;
}

/** A shard handles no messages. Requests pass through it without a turn of its own. */
function passive(describe: () => Record<string, unknown>): Behaviour {
  return { init: ignore, handle: ignore, answers: () => true, describe };
}

/**
 * The parent of one shard's actors, for the life of one lease. It starts a key's actor at the first request, and does
 * not restart one that ends, so a key that keeps crashing uses up nothing that the other keys share.
 *
 * Other nodes send it calls and casts with the key as their first argument.
 */
export class Shard extends ActorProcess {
  readonly #index: number;
  readonly #settings: KeyedSettings;
  readonly #count: ActorCount;
  readonly #actors: Map<string, KeyedProcess>;
  #isClosing = false;

  constructor(parent: Process, index: number, lease: Lease, settings: KeyedSettings, count: ActorCount) {
    const actors = new Map<string, KeyedProcess>();
    super(
      { label: 'shard', parent },
      passive(() => ({ shard: index, actors: actors.size })),
    );
    this.#index = index;
    this.#settings = settings;
    this.#count = count;
    this.#actors = actors;
    runUnder(lease, this);
    // However the shard ends, its actors are gone before another node can start them.
    this.own(() => {
      killTree(this);
      lease.release();
    });
  }

  get actors(): Iterable<KeyedProcess> {
    return this.#actors.values();
  }

  /** Whether every actor has handled its messages and, if `withDeferred`, has given every reply. */
  isQuiet(withDeferred: boolean): boolean {
    for (const actor of this.#actors.values()) if (!actor.isIdle || (withDeferred && actor.hasOpenCalls)) return false;
    return true;
  }

  accept(request: KeyedRequest): Promise<void> | undefined {
    const { address } = request;
    const actor = this.#actors.get(address.id) ?? this.#start(address, [address.key]);
    if (actor instanceof KeyedProcess) return actor.accept(request);
    request.fail(actor);
    return undefined;
  }

  /** Starts the actor of a key whose state another node has passed on. */
  inherit({ key, state }: HandedState): void {
    const address = new KeyAddress(this.#settings, key);
    const actor = this.#actors.get(address.id) ?? this.#start(address, [key, state]);
    if (!(actor instanceof KeyedProcess))
      log('warn', { key }, `The state of ${address} is lost, because ${actor.text}`);
  }

  /** Stops every actor after its queued messages, and resolves with the states that they pass on. */
  async close(isHandingOff: boolean): Promise<HandedState[]> {
    this.#isClosing = true;
    const actors = [...this.#actors.values()];
    const states = isHandingOff ? actors.map((actor) => this.#stateOf(actor)) : [];
    await shutDown(this, actors, this.#settings.stopTimeout);
    return (await Promise.all(states)).flat();
  }

  override submit(call: Call): Promise<unknown> {
    try {
      const [address, args] = this.#parse(call.name, call.args);
      this.accept(new ForwardedCall(address, call, args));
    } catch (error) {
      call.reject(error);
    }
    return call.reply;
  }

  override cast(name: string, ...keyAndArgs: unknown[]): undefined {
    try {
      const [address, args] = this.#parse(name, keyAndArgs);
      this.accept(new KeyedCast(address, name, args));
    } catch (error) {
      this.#settings.node?.mesh?.refuse(undefined, String(this), describeError(error));
    }
  }

  override describeChild(child: Process): Record<string, unknown> | undefined {
    return child instanceof KeyedProcess ? { key: child.address.key } : undefined;
  }

  override receiveExit(from: Process): void {
    if (from === this.parent) this.kill();
  }

  #parse(name: string, [key, ...args]: readonly unknown[]): [KeyAddress, unknown[]] {
    const settings = this.#settings;
    const refusal = settings.refusalOf(name);
    if (refusal !== undefined) throw refusal;
    const address = new KeyAddress(settings, key);
    const checked =
      address.shard === this.#index ? checkArguments([settings.accept], args, name) : { fault: 'wrong shard' };
    if ('args' in checked) return [address, checked.args];
    throw new NodeError('REFUSED', `${address} on ${settings.node?.name} refused "${name}": ${checked.fault}`);
  }

  #start(address: KeyAddress, args: readonly unknown[]): KeyedProcess | Fault {
    const { type, definition, stopTimeout, maxActors } = this.#settings;
    if (this.#isClosing || !this.alive) return { text: 'its shard has left the node', isOverload: true };
    if (this.#count.actors >= maxActors)
      return { text: `its node runs ${maxActors} actors already (maxActors)`, isOverload: true };
    const options = { label: type, parent: this, mailbox: definition.mailbox, stopTimeout };
    const actor = new KeyedProcess(options, definition.behaviourFor(args), address);
    this.#actors.set(address.id, actor);
    this.#count.actors++;
    whenStarted(actor, INIT_TIMEOUT, (failure) => {
      if (failure?.kind === 'error' && !isRefusal(failure.error)) reportCrash(actor, failure.error);
    });
    watch(actor, { down: (reason) => this.#onDown(actor, reason) });
    return actor;
  }

  #onDown(actor: KeyedProcess, reason: ExitReason): void {
    this.#actors.delete(actor.address.id);
    this.#count.actors--;
    const hasCrashed = reason.kind !== 'normal' && reason.kind !== 'shutdown';
    const refusal = !actor.hasStarted && reason.kind === 'error' && isRefusal(reason.error) ? reason.error : undefined;
    for (const request of actor.leftovers) {
      if (request instanceof KeyedCall && !request.isOpen) continue;
      if (refusal !== undefined && request instanceof KeyedCall) answer(request, refusal);
      else if (refusal !== undefined) request.fail({ text: 'its init refused the key' });
      else if (!actor.hasStarted) request.fail(faultOf('the actor failed to start', reason));
      else if (hasCrashed && ++request.crashes >= MAX_CRASHES)
        request.fail(faultOf('the actor keeps crashing', reason));
      else this.accept(request);
    }
  }

  /** The request for the state is queued right before the request to stop, so no message comes between the two. */
  async #stateOf(actor: KeyedProcess): Promise<HandedState[]> {
    const { handoff } = this.#settings.definition;
    if (handoff === undefined || actor.isStopping) return [];
    const { key } = actor.address;
    try {
      const state = await actor.systemCall('handoff', Infinity, () => handoff(actor.behaviour?.getState?.()));
      return state === undefined ? [] : [{ key, state }];
    } catch (err) {
      log('error', { key, err }, `${actor.address} could not pass on its state: ${describeError(err)}`);
      return [];
    }
  }
}
