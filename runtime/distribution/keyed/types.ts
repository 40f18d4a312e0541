import type { ActorRequests } from '../../actor/types.js';
import type { DeliveryError } from '../../errors.js';
import type { Key } from '../../groups/key.js';
import type { Pid } from '../../process/types.js';
import type { Child, ChildOptions } from '../../supervisor/child.js';
import type { Accepts } from '../exposure.js';
import type { RemudaNode } from '../types.js';

/** The options of `keyedActors`. Times are in milliseconds. */
export interface KeyedActorsOptions<A> extends ChildOptions {
  /** Names this set of keys on every node. Letters, digits, `_` and `-`. */
  type: string;
  /** An actor or a state machine. Its `init` gets the key, and then any state that a predecessor has passed on. */
  actor: A;
  /** With no node, all the actors run in this program. */
  node?: RemudaNode | undefined;
  /**
   * How long after its last call or cast an actor is stopped. Default: 300,000, or never if the actor has an
   * `idleTimeout` of its own.
   */
  idleTimeout?: number;
  /** How long an actor has to stop before it is killed. Default: 5000. */
  stopTimeout?: number;
  /** The most actors that one node runs. Default: 1,000,000. */
  maxActors?: number;
  /** The most requests that may wait on one node for their shards. Default: 100,000. */
  maxWaiting?: number;
  /** The schemas of the calls and casts that other nodes may make, as in `expose`. Default: any. */
  accept?: Pick<Accepts, 'calls'>;
}

/** The address of one key. It is valid whether or not the key's actor is running, and wherever that actor moves. */
export interface KeyedRef<Calls, Casts = unknown, K = Key> extends ActorRequests<Calls, Casts> {
  readonly key: K;
}

/** One actor for each key among all nodes. The handle is also a supervisor's child, and outlives restarts. */
export interface KeyedActors<Calls, Casts = unknown, K = Key> extends Child {
  readonly pid: Pid | undefined;
  /** The address of one key's actor, which starts at its first request. */
  of(key: K): KeyedRef<Calls, Casts, K>;
  /** The keys whose actors are running on this node. */
  localKeys(): K[];
  start(): Promise<this>;
  /** Hands this node's shards to the other nodes, and then stops. */
  stop(): Promise<void>;
}

/** Published on `remuda:keyed:dropped` for each cast that is known not to be delivered. */
export interface CastDroppedEvent {
  readonly type: string;
  readonly error: DeliveryError;
}
