/** An IPC message between the primary and a worker. The field `remuda` distinguishes it from a user's own messages. */
export type Message =
  /** From a worker. `ready` says that its application has started, and `beat` that its event loop is running. */
  | { readonly remuda: 'ready' | 'beat' }
  /** From the primary: drain and exit. */
  | { readonly remuda: 'stop'; readonly isReplaced: boolean }
  /** A worker sends `open` and `close` for its node. The primary sends `gone` when another worker's node is lost. */
  | { readonly remuda: 'open' | 'close' | 'gone'; readonly address: string }
  | { readonly remuda: 'packet'; readonly packet: string; readonly address?: string | undefined }
  | { readonly remuda: 'claim' | 'release'; readonly key: string; readonly ticket: number }
  | { readonly remuda: 'claimed'; readonly ticket: number; readonly isWon: boolean; readonly token?: number };

/** The environment variable with a worker's heartbeat interval in milliseconds. It also marks a Remuda worker. */
export const HEARTBEAT_VARIABLE = 'REMUDA_WORKER_HEARTBEAT';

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
