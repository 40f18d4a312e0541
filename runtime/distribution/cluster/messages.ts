/** What passes between the primary and a worker. The field `remuda` sets it apart from a user's own messages. */
export type Message =
  /** From a worker: its application has started; its event loop is turning. */
  | { readonly remuda: 'ready' | 'beat' }
  /** From the primary: drain and exit. */
  | { readonly remuda: 'stop'; readonly isReplaced: boolean }
  /** From a worker: its node has opened or closed. From the primary: another worker's is gone. */
  | { readonly remuda: 'open' | 'close' | 'gone'; readonly address: string }
  | { readonly remuda: 'packet'; readonly packet: string; readonly address?: string | undefined }
  | { readonly remuda: 'claim' | 'release'; readonly key: string; readonly ticket: number }
  | { readonly remuda: 'claimed'; readonly ticket: number; readonly isWon: boolean };

/** Holds a worker's heartbeat, in milliseconds, and so tells it that it is one of ours. */
export const HEARTBEAT_VARIABLE = 'REMUDA_WORKER_HEARTBEAT';

export function isMessage(message: unknown): message is Message {
  return typeof (message as Message | null)?.remuda === 'string';
}

interface IpcChannel {
  readonly connected: boolean;
  send?(message: Message, callback: (error: Error | null) => void): unknown;
}

/** A line that has closed drops it. Its closing is heard of in another way. */
export function post(line: IpcChannel, message: Message): void {
  if (line.connected) line.send?.(message, () => {});
}
