import type { Gathered, Snapshot } from './metrics/snapshot.js';

/** What the primary asks of a worker's singletons during a rolling restart. */
export interface SingletonRequest {
  /**
   * `pause` keeps the worker from claiming the leases, and `resume` undoes that. `step-down` pauses, and also stops the
   * singletons. `start` resumes, and waits until each singleton has started or is found to run elsewhere.
   */
  readonly action: 'pause' | 'resume' | 'step-down' | 'start';
  readonly keys: readonly string[];
  /** For `start`: the keys whose leases another worker has just released. */
  readonly released?: readonly string[];
}

/** An IPC message between the primary and a worker. The field `remuda` distinguishes it from a user's own messages. */
export type Message =
  /** From a worker: its application has started. A worker of version 0.1.0 does not name its singletons. */
  | { readonly remuda: 'ready'; readonly singletons?: readonly string[] }
  /** From a worker: its event loop is running. */
  | { readonly remuda: 'beat' }
  | { readonly remuda: 'singletons'; readonly ticket: number; readonly request: SingletonRequest }
  | { readonly remuda: 'singletons-done'; readonly ticket: number; readonly keys: readonly string[] }
  | { readonly remuda: 'singletons-failed'; readonly ticket: number; readonly fault: string }
  /** From a worker, this asks for the secret or replaces it. From the primary, it gives the current one. */
  | { readonly remuda: 'ticket-secret'; readonly secret?: string }
  /** A worker sends `metrics-open` and `metrics-close` for a registry, and answers the primary's `metrics-collect`. */
  | { readonly remuda: 'metrics-open' | 'metrics-close' | 'metrics-collect'; readonly id: string }
  | { readonly remuda: 'metrics-snapshot'; readonly id: string; readonly snapshot?: Snapshot }
  | { readonly remuda: 'metrics-scrape'; readonly id: string; readonly ticket: number }
  | { readonly remuda: 'metrics-gathered'; readonly ticket: number; readonly gathered: Gathered }
  /** From the primary: drain and exit. */
  | { readonly remuda: 'stop'; readonly isReplaced: boolean }
  /** A worker sends `open` and `close` for its node. The primary sends `gone` when another worker's node is lost. */
  | { readonly remuda: 'open' | 'close' | 'gone'; readonly address: string }
  | { readonly remuda: 'packet'; readonly packet: string; readonly address?: string | undefined }
  | { readonly remuda: 'claim' | 'release'; readonly key: string; readonly ticket: number }
  | { readonly remuda: 'claimed'; readonly ticket: number; readonly isWon: boolean; readonly token?: number };

/** The environment variable with a worker's heartbeat interval in milliseconds. It also marks a Remuda worker. */
export const HEARTBEAT_VARIABLE = 'REMUDA_WORKER_HEARTBEAT';
/** A worker sends this many heartbeats per `watchdog` period. */
export const BEATS = 4;
/** The environment variable with the cluster's `shutdown` in milliseconds. A primary of version 0.1.0 does not set it. */
export const SHUTDOWN_VARIABLE = 'REMUDA_WORKER_SHUTDOWN';
/** The defaults of a cluster's options, in milliseconds. */
export const DEFAULT_WATCHDOG = 10_000;
export const DEFAULT_SHUTDOWN = 60_000;

export function isMessage(message: unknown): message is Message {
  return typeof (message as Message | null)?.remuda === 'string';
}

interface IpcChannel {
  readonly connected: boolean;
  send?(message: Message, callback: (error: Error | null) => void): unknown;
}

/** Drops the message if the IPC channel has closed. The `disconnect` event reports the closure. */
export function post(channel: IpcChannel, message: Message): void {
  if (channel.connected) channel.send?.(message, () => {});
}
