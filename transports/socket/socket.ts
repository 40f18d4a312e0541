import type { FileHandle } from 'node:fs/promises';
import { z } from 'zod';
import { OptionsError, type Pid } from '../../runtime/index.js';
import {
  asProcess,
  duration,
  ignore,
  isOrderly,
  OneShotTimer,
  type Process,
  parseOptions,
  unowned,
} from '../../runtime/internal.js';
import type { Address } from '../address.js';
import type { ProxyHeader } from '../proxy/header.js';
import type { TlsInfo, TlsOptions } from '../tls/options.js';
import { reset, type TransportStream } from '../transport.js';
import { DrainNotice } from './drain-notice.js';
import { runHandshake, tlsServerFor } from './handshake.js';
import { Inbox } from './inbox.js';
import { Linger } from './linger.js';
import { Outbox, type OutboxOwner } from './outbox.js';
import { Sender } from './sender.js';
import { type CopyOut, readIntoSharedBuffer } from './shared-read-buffer.js';
import type { DrainPlan, SendFileOptions, Socket, SocketLimits, SocketWatcher } from './types.js';

const readSchema = z.lazy(() =>
  z.strictObject({ timeout: duration.default(Infinity), length: z.int().positive().optional() }),
);

/** How long the final frames written by `onCut` have to reach the peer, in milliseconds. */
const ABORT_GRACE = 250;

const OWNER = Symbol('socket');
type Owned = TransportStream & { [OWNER]: OwnedSocket };

/** A transport stream that a process owns. This class tracks the owner and the state, from open to closed. */
export class OwnedSocket implements Socket, OutboxOwner, Disposable {
  owner: Process;
  /** Read at construction, because the kernel forgets the address once the connection is lost, and reports need it. */
  readonly peer: Address;
  state: 'open' | 'closing' | 'closed' = 'open';
  proxy: ProxyHeader | undefined = undefined;
  tls: TlsInfo | undefined = undefined;
  drainPlan: DrainPlan | undefined = undefined;
  /** Called once, when the socket has closed. */
  onClosed: ((socket: OwnedSocket) => void) | undefined = undefined;
  /** Set by a protocol that can tell the peer of an abort. The callback writes that notice; the socket then closes. */
  onCut: (() => void) | undefined = undefined;
  watcher: SocketWatcher | undefined = undefined;
  /** The total number of bytes received. */
  received = 0;
  /** Defined during a handshake. Calling it fails the handshake. */
  abandonHandshake: ((error: unknown) => void) | undefined = undefined;
  /** The transport's own stream, which has the addresses. */
  readonly #raw: TransportStream;
  /** The stream in use: either `#raw` or a stream that wraps it, such as TLS. */
  #stream: TransportStream;
  readonly #limits: SocketLimits & { readonly handshakeTimeout: number };
  #inbox: Inbox;
  #outbox: Outbox;
  #maySend = true;
  #local: Address | undefined = undefined;
  #drain: DrainNotice | undefined = undefined;
  #linger: Linger | undefined = undefined;
  #sender: Sender | undefined = undefined;
  #closed: { readonly promise: Promise<void>; readonly resolve: () => void } | undefined = undefined;
  #onSent: (() => void)[] | undefined = undefined;

  constructor(stream: TransportStream, owner: Process, limits: SocketLimits & { readonly handshakeTimeout: number }) {
    this.peer = { address: stream.remoteAddress ?? '', port: stream.remotePort ?? 0 };
    this.#raw = stream;
    this.#stream = stream;
    this.#limits = limits;
    this.#inbox = new Inbox(stream, this);
    this.#outbox = new Outbox(stream, this, limits.sendTimeout);
    this.owner = owner;
    this.#listenTo(stream);
    owner.own(this);
  }

  get local(): Address {
    this.#local ??= { address: this.#raw.localAddress ?? '', port: this.#raw.localPort ?? 0 };
    return this.#local;
  }

  get isOpen(): boolean {
    return this.state === 'open' && this.#maySend;
  }

  get draining(): AbortSignal {
    this.#drain ??= new DrainNotice(this);
    return this.#drain.signal;
  }

  /** Whether enough is queued that a sender should wait. */
  get isCongested(): boolean {
    return this.#outbox.isCongested;
  }

  get unsent(): number {
    return this.#outbox.size;
  }

  get maxUnsent(): number {
    return this.#limits.maxSendQueue;
  }

  /** False while reading is paused because too many bytes are waiting for the owner. */
  get isReading(): boolean {
    return !this.#stream.isPaused();
  }

  /** Whether bytes have arrived that are not yet in the owner's mailbox. */
  get hasUndelivered(): boolean {
    return this.#inbox.queued > 0;
  }

  whenDraining(callback: () => unknown): void {
    this.#drain ??= new DrainNotice(this);
    this.#drain.listen(callback);
  }

  setActive(mode: boolean | 'once' | number): void {
    const firstTime = !this.#inbox.wasActive;
    this.#inbox.setActive(mode);
    if (this.state === 'closed' && firstTime && mode !== false) this.#announceClose(undefined);
  }

  read(options?: { length?: number; timeout?: number }): Promise<Buffer | undefined> {
    if (!this.owner.alive) return this.owner.lateWait();
    if (options === undefined) return this.#inbox.read(undefined, Infinity);
    const { length, timeout } = parseOptions('read', readSchema, options);
    return this.#inbox.read(length, timeout);
  }

  unread(bytes: Uint8Array): void {
    this.#inbox.unread(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Buffer> {
    for (let data = await this.read(); data !== undefined; data = await this.read()) yield data;
  }

  send(data: string | Uint8Array, options?: { timeout?: number }): Promise<boolean> {
    this.#sender ??= new Sender(this);
    return this.#sender.send(data, options);
  }

  sendFile(file: string | URL | FileHandle, options?: SendFileOptions): Promise<number> {
    this.#sender ??= new Sender(this);
    return this.#sender.sendFile(file, options);
  }

  /** Like `send`, but returns no promise. The caller must check `isCongested` itself. */
  write(data: string | Uint8Array): void {
    if (this.state === 'open') this.#outbox.write(data);
  }

  /** Calls back once: when the queue next falls below its high-water mark or empties, or the socket closes. */
  whenSent(callback: () => void): void {
    this.#onSent ??= [];
    this.#onSent.push(callback);
  }

  /** Calls back once nothing is left to send, which may be at once. */
  whenFlushed(callback: () => void): void {
    if (this.unsent === 0) callback();
    else this.whenSent(() => this.whenFlushed(callback));
  }

  shutdown(side: 'write' | 'read' = 'write'): void {
    if (side !== 'write' && side !== 'read')
      throw new OptionsError("shutdown() takes 'write' or 'read'; close() does both");
    if (side === 'read') this.#inbox.discard();
    if (side === 'read' || !this.isOpen) return;
    this.#maySend = false;
    // Deferred, because ending a TLS stream inside one of its own callbacks discards a record that it has not read.
    this.whenFlushed(() => setImmediate(() => this.state === 'open' && this.#stream.end()));
  }

  upgradeToTls(options: TlsOptions): Promise<boolean> {
    const tls = tlsServerFor(options);
    this.#sender ??= new Sender(this);
    this.#sender.expectNotBusy('upgradeToTls()');
    this.#inbox.expectPassive('upgradeToTls()');
    return runHandshake(this, { tls, timeout: this.#limits.handshakeTimeout });
  }

  /** Wraps the current stream in another, once all queued output is sent. Unread bytes pass through the new stream. */
  async wrap(wrapper: (stream: TransportStream) => Promise<TransportStream>): Promise<void> {
    if (this.unsent > 0) await new Promise<void>((resolve) => this.whenFlushed(resolve));
    const inner = this.#stream;
    if (!this.isOpen || inner.readableEnded) throw new Error('The connection closed before the handshake');
    inner.pause().off('data', OwnedSocket.#onData).off('end', OwnedSocket.#onEnd);
    inner.unshift(this.#inbox.takeUnread());
    const outer = await wrapper(inner);
    if (this.state !== 'open') {
      outer.on('error', ignore).destroy();
      throw new Error('The connection closed during the handshake');
    }
    this.#outbox.discard();
    this.#stream = outer;
    this.#inbox = new Inbox(outer, this);
    this.#outbox = new Outbox(outer, this, this.#limits.sendTimeout);
    this.#listenTo(outer);
    if (outer.readableEnded) this.#inbox.onEnd();
  }

  /** Unlike a `Wait`, this promise does not reject when the owner ends, because closing often makes the owner end. */
  close(): Promise<void> {
    if (this.state === 'closed') return Promise.resolve();
    this.beginClose();
    if (this.#closed === undefined) {
      let resolve = ignore;
      const promise = new Promise<void>((settle) => {
        resolve = settle;
      });
      this.#closed = { promise, resolve };
    }
    return this.#closed.promise;
  }

  /**
   * Closes once the queue has been sent. If the peer does not close too, the socket waits until the peer has been
   * silent for `linger` milliseconds. Pass `'needless'` if the peer is known to send no more.
   */
  beginClose(linger: number | 'needless' = this.#limits.lingerTimeout): void {
    if (this.state !== 'open') return;
    this.state = 'closing';
    const isNeedless = linger === 'needless';
    const closing = new Linger(
      this.#stream,
      isNeedless ? this.#limits.lingerTimeout : linger,
      this.#limits.maxLingerTime,
    );
    this.#linger = closing;
    this.#inbox.discard();
    this.whenFlushed(() => this.state === 'closing' && closing.begin(isNeedless));
  }

  destroy(): void {
    if (this.owner.alive) this.#finish(undefined);
  }

  /**
   * Closes at once, whoever owns the socket. If unsent bytes are lost, the close is always a reset, so that the peer
   * knows its data is incomplete.
   */
  cut(withReset = false): void {
    if (this.state === 'closed') return;
    this.#outbox.flush();
    if (withReset || this.unsent > 0) reset(this.#raw);
    this.#finish(undefined);
  }

  /** Closes the connection abruptly. If the protocol has set `onCut`, its final bytes get a short time to arrive. */
  abort(withReset: boolean): void {
    if (this.onCut === undefined || this.state === 'closed') {
      this.cut(withReset);
      return;
    }
    this.onCut();
    this.beginClose();
    unowned(() => new OneShotTimer(ABORT_GRACE, () => this.#finish(undefined), false));
  }

  handTo(pid: Pid): void {
    const [from, to] = [this.owner, asProcess(pid)];
    if (to === from || !from.alive) return;
    this.#sender?.wake(this.isOpen);
    this.#inbox.moveMessages(from, () => {
      from.disown(this);
      this.owner = to;
    });
    if (this.state !== 'closed') to.own(this);
  }

  /** Makes small reads cheaper for a protocol that knows which of them it will not keep. */
  shareReadBuffer(copyOut: CopyOut): void {
    readIntoSharedBuffer(this.#stream, copyOut);
  }

  /** Returns to passive mode. Data messages still in the owner's mailbox are taken back and can be read again. */
  rewind(): void {
    this.#inbox.rewind();
  }

  beginDrain(plan: DrainPlan): void {
    if (this.drainPlan !== undefined) return;
    this.drainPlan = plan;
    this.#drain ??= new DrainNotice(this);
    this.#drain.announce();
    if (this.#raw.bytesRead === 0) this.#drain.limitHandshake(plan.idleGrace, this.#raw);
  }

  onSent(): void {
    this.#sender?.wake(this.state !== 'closed');
    const callbacks = this.#onSent;
    this.#onSent = undefined;
    if (callbacks !== undefined) for (const callback of callbacks) callback();
  }

  fail(error: Error): void {
    reset(this.#raw);
    this.#finish(error);
  }

  /** Runs when the owner ends. After an orderly exit, the bytes that it has queued are still sent. */
  [Symbol.dispose](): void {
    const { reason } = this.owner;
    if (reason !== undefined && isOrderly(reason) && !this.#inbox.isDetached) this.beginClose();
    else this.abort(false);
  }

  #listenTo(stream: TransportStream): void {
    (stream as Owned)[OWNER] = this;
    stream.pause().on('data', OwnedSocket.#onData).on('end', OwnedSocket.#onEnd);
    stream.on('error', OwnedSocket.#onError).on('close', OwnedSocket.#onClose);
  }

  // biome-ignore-start lint/complexity/noThisInStatic: a listener's `this` is the stream.
  // All streams share these listeners. Closures would take more memory than the rest of an idle socket.
  static #onData(this: Owned, data: Buffer): void {
    const socket = this[OWNER];
    socket.received += data.length;
    if (socket.#linger) socket.#linger.prolong();
    else socket.#inbox.onData(data);
  }

  static #onEnd(this: Owned): void {
    this[OWNER].#inbox.onEnd();
    this[OWNER].watcher?.onGone();
  }

  static #onError(this: Owned, error: Error): void {
    this[OWNER].#finish(error);
  }

  static #onClose(this: Owned): void {
    // Ignore the close of an inner stream, because the stream that wraps it may still have bytes to deliver.
    if (this === this[OWNER].#stream) this[OWNER].#finish(undefined);
  }
  // biome-ignore-end lint/complexity/noThisInStatic: the listeners end here.

  #finish(error: Error | undefined): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.#stream.destroy();
    this.#raw.destroy();
    this.#outbox.discard();
    this.#linger?.cancel();
    this.owner.disown(this);
    // Deferred, so that a wrapping stream can first report a more specific error.
    if (this.abandonHandshake) setImmediate(() => this.abandonHandshake?.(error ?? new Error('The connection closed')));
    this.#inbox.onClose();
    this.onSent();
    this.#closed?.resolve();
    if (this.#inbox.wasActive) this.#announceClose(error);
    this.watcher?.onGone();
    this.onClosed?.(this);
  }

  #announceClose(error: Error | undefined): void {
    this.owner.deliver({ type: 'closed', socket: this, error });
  }
}
