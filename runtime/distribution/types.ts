import type { Name, Pid } from '../process/types.js';
import type { Child, ChildOptions } from '../supervisor/child.js';
import type { Accepts, Exposure } from './exposure.js';

/** The options that every node takes, whatever carries its messages. Times are in milliseconds. */
export interface NodeOptions extends ChildOptions {
  /** The names and groups to share with other nodes. They can reach nothing else, except pids this node has sent. */
  expose?: readonly Exposure[];
  /** The interval between heartbeats to each other node. Default: 1000. */
  heartbeat?: number;
  /** The silence after which a node counts as lost. Default: 5000 over NATS, and 60,000 among workers. */
  timeout?: number;
}

/**
 * Why a node is down.
 *
 * - `left`: it stopped in an orderly way.
 * - `gone`: the carrier reported that it is gone, or it has started again under the same name.
 * - `timeout`: it was silent for the whole `timeout`.
 * - `gap`: a packet was lost, and could not be sent again.
 * - `reset`: it dropped its channel to this node.
 * - `overrun`: it fell too far behind.
 * - `malformed`: it sent an invalid signal or acknowledgement.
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
  /** Subscribes `pid` to every later `nodeup` and `nodedown`, and returns the current peers. */
  watch(pid: Pid<NodeEvent>): string[];
  /** The holder of an exposed name on one node. */
  whereis<N extends Name>(name: N, node: string): HolderOf<N> | undefined;
  /**
   * Resolves once the name has a holder on this node or, if the name is exposed, on any node. Rejects with `NOPROC`
   * after `timeout` (default: 5000).
   */
  resolve<N extends Name>(name: N, options?: { timeout?: number }): Promise<HolderOf<N>>;
  /** Sets what other nodes may send to one process of this node, once they have its pid. */
  accept<P extends Pid, Given extends Accepts>(pid: P, accepts: Given & KnownCalls<P, Given>): void;
  /**
   * Wraps a child so that it runs on only one node at a time: the node that holds its lease. The child's `id` names
   * the lease, or else its name does. Every process below the child runs under the same lease.
   * @example children: [node, node.singleton(roomActor.child({ name: room }))]
   */
  singleton(child: Child): Child;
  start(): Promise<this>;
  stop(): Promise<void>;
}

/** Makes a key of `Given`'s `calls` a type error unless `Target` has a call or a cast of that name. */
export type KnownCalls<Target, Given> = Target extends { cast(name: infer Known, ...args: never): unknown }
  ? Given extends { calls: infer Calls }
    ? string extends keyof Calls
      ? unknown
      : {
          [Field in keyof Given]: Field extends 'calls'
            ? { [Name in keyof Calls]: Name extends Known ? unknown : 'the actor has no such call or cast' }
            : unknown;
        }
    : unknown
  : unknown;

/** The option `expose`, with the calls of each entry checked against the actor that its `name` is for. */
export interface CheckedExposures<List extends readonly Exposure[]> {
  expose?: List & { [I in keyof List]: List[I] extends { name: infer Target } ? KnownCalls<Target, List[I]> : unknown };
}
