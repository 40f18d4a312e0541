import type { FileHandle } from 'node:fs/promises';
import { z } from 'zod';
import { OptionsError } from '../../runtime/index.js';
import { duration, OneShotTimer, type Process, parseOptions, Wait } from '../../runtime/internal.js';
import { SocketError } from '../errors.js';
import { sendFile } from './send-file.js';
import type { SendFileOptions } from './types.js';

const sendSchema = z.lazy(() => z.strictObject({ timeout: duration.default(Infinity) }));

const SENT = Promise.resolve(true);

/** What a sender needs of its socket. */
export interface SendTarget {
  readonly owner: Process;
  readonly state: 'open' | 'closing' | 'closed';
  readonly isOpen: boolean;
  readonly isCongested: boolean;
  readonly unsent: number;
  readonly maxUnsent: number;
  /** Defined during a handshake. */
  readonly abandonHandshake: unknown;
  write(data: string | Uint8Array): void;
  whenFlushed(callback: () => void): void;
  fail(error: Error): void;
}

/** Implements the awaitable `send` and `sendFile`. Built-in protocols write directly and never create a `Sender`. */
export class Sender {
  readonly #socket: SendTarget;
  /** Shared by all the sends that wait for the queue to shrink. */
  #writable: Wait<boolean> | undefined = undefined;
  #isSendingFile = false;

  constructor(socket: SendTarget) {
    this.#socket = socket;
  }

  send(data: string | Uint8Array, options?: { timeout?: number }): Promise<boolean> {
    if (typeof data !== 'string' && !(data instanceof Uint8Array)) {
      throw new OptionsError('send() takes a string or a Uint8Array');
    }
    const timeout = options === undefined ? Infinity : parseOptions('send', sendSchema, options).timeout;
    this.expectNotBusy('send()');
    return this.#send(data, timeout);
  }

  async sendFile(file: string | URL | FileHandle, options?: SendFileOptions): Promise<number> {
    this.expectNotBusy('sendFile()');
    this.#isSendingFile = true;
    try {
      return await sendFile(async (chunk) => this.#socket.isOpen && this.#send(chunk, Infinity), file, options);
    } finally {
      this.#isSendingFile = false;
    }
  }

  /** Throws during `sendFile` or a TLS upgrade, when new bytes would land inside the file or be sent unencrypted. */
  expectNotBusy(action: string): void {
    const { owner, abandonHandshake } = this.#socket;
    if (!owner.alive || !(this.#isSendingFile || abandonHandshake)) return;
    const busyWith = this.#isSendingFile ? 'sendFile' : 'upgradeToTls';
    throw new SocketError('BUSY', `${action} was called during ${busyWith}(); await that first`);
  }

  /** Resolves the sends that are waiting. */
  wake(isOpen: boolean): void {
    this.#writable?.resolve(isOpen);
    this.#writable = undefined;
  }

  #send(data: string | Uint8Array, timeout: number): Promise<boolean> {
    const socket = this.#socket;
    const { owner, maxUnsent } = socket;
    if (!owner.alive) return owner.lateWait();
    if (socket.unsent > maxUnsent) {
      socket.fail(new SocketError('SEND_OVERFLOW', `Over ${maxUnsent} bytes are unsent (maxSendQueue); await send()`));
    }
    // A loop that ignores the `false` result must still yield to the event loop.
    if (!socket.isOpen) return new Wait<boolean>(owner, (wait) => void setImmediate(() => wait.resolve(false))).promise;
    socket.write(data);
    if (timeout !== Infinity) return this.#flushedWithin(timeout);
    if (!socket.isCongested) return SENT;
    this.#writable ??= new Wait(owner);
    return this.#writable.promise;
  }

  #flushedWithin(timeout: number): Promise<boolean> {
    const socket = this.#socket;
    return new Wait<boolean>(socket.owner, (wait) => {
      const expire = () => socket.fail(new SocketError('SEND_TIMEOUT', `A send took over ${timeout} ms`));
      const timer = new OneShotTimer(timeout, expire);
      socket.whenFlushed(() => {
        timer.cancel();
        wait.resolve(socket.state !== 'closed');
      });
      return () => timer.cancel();
    }).promise;
  }
}
