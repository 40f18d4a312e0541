import type { Name, Pid } from '../process/types.js';
import type { Child, ChildOptions } from '../supervisor/child.js';
import type { Accepts, Exposure } from './exposure.js';

/** The options that every node takes, whatever carries its messages. Times are in milliseconds. */
export interface NodeOptions extends ChildOptions {
  /** The names and groups that span nodes. Nothing else can be reached, but for a pid that this node has sent. */
  expose?: readonly Exposure[];
  /** How often each other node is sent a sign of life. Default: 1000. */
  heartbeat?: number;
  /** The silence after which a node counts as lost. Default: 5000 over NATS, and 60,000 among workers. */
  timeout?: number;
}

/**
 * Why a node is down: it `left` in order, or is `gone` by the carrier's word; it was silent for the `timeout`; a packet
 * went missing on its way here (`gap`); it gave us up (`reset`); it fell too far behind (`overrun`); or it sent nonsense.
 */
export type LossCause = 'left' | 'gone' | 'timeout' | 'gap' | 'reset' | 'overrun' | 'malformed';

/** What a process that watches a node receives. It is also published on `remuda:node:change`. */
export type NodeEvent =
  | { readonly type: 'nodeup'; readonly node: string }
  | { readonly type: 'nodedown'; readonly node: string; readonly cause: LossCause };

/** Published on `remuda:node:refused` for each message from another node that is not delivered. */
export interface NodeRefusedEvent {
  /** Undefined if the packet was too malformed to tell. */
  readonly node: string | undefined;
  readonly target: string;
  readonly fault: string;
}

type HolderOf<N extends Name> = NonNullable<N['pid']>;

/** This program as one node among several. The handle is also a supervisor's child, and outlives restarts. */
export interface RemudaNode extends Child {
  readonly name: string;
  readonly pid: Pid | undefined;
  /** The names of the other nodes that are up. */
  peers(): string[];
  /** Has `pid` sent each change from now on, and returns the peers as they are now. */
  watch(pid: Pid<NodeEvent>): string[];
  /** The holder of an exposed name on one node. */
  whereis<N extends Name>(name: N, node: string): HolderOf<N> | undefined;
  /** Resolves when a name has a holder here or, if it is exposed, anywhere. Rejects with `NOPROC` after `timeout` (5000). */
  resolve<N extends Name>(name: N, options?: { timeout?: number }): Promise<HolderOf<N>>;
  /** Sets what other nodes may send to one process of this node, once they have its pid. */
  accept(pid: Pid, accepts: Accepts): void;
  /**
   * Wraps a child so that, of all the nodes that have it, only the one that holds its lease runs it.
   * @example children: [node, node.singleton(roomActor.child({ name: room }))]
   */
  singleton(child: Child): Child;
  start(): Promise<this>;
  stop(): Promise<void>;
}
