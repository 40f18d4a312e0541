import type * as net from 'node:net';
import { z } from 'zod';
import type { DrainOptions } from '../runtime/application/drainable.js';
import { OptionsError } from '../runtime/errors.js';
import { duration, parseOptions } from '../runtime/options.js';
import { isOrderly } from '../runtime/process/exit-reason.js';
import { ownedBy } from '../runtime/process/ownership.js';
import type { Process } from '../runtime/process/process.js';
import { never, Wait } from '../runtime/process/wait.js';
import { SocketError } from './errors.js';
import { Inbox } from './inbox.js';
import { Linger } from './linger.js';
import { Outbox, type OutboxOwner } from './outbox.js';
import type { Address, Socket } from './socket-types.js';

/** The limits of one socket. Times are in milliseconds. */
export interface SocketLimits {
  /** How long the peer may read nothing while bytes wait for it. Default: 30,000. */
  readonly sendTimeout: number;
  /** The most bytes that may be queued by sends that nobody awaits, before the socket is closed. Default: 64 MiB. */
  readonly maxSendQueue: number;
  /** How long a closing socket waits for a silent peer to close too. Default: 1000. */
  readonly lingerTimeout: number;
  /** How long a closing socket discards what a peer keeps sending. Default: 30,000. */
  readonly maxLingerTime: number;
}

/** A drain, as one connection is told of it. */
export interface DrainPlan extends Required<Pick<DrainOptions, 'idleGrace'>> {
  /** This connection's place in the spread: how long its long-lived handlers may go on. */
  readonly endAfter: number;
}

const readSchema = z.strictObject({ length: z.int().positive().optional(), timeout: duration.default(Infinity) });

const SENT = Promise.resolve(true);
const NOT_SENT = Promise.resolve(false);

/** A Node socket that belongs to a process. */
export class OwnedSocket implements Socket, OutboxOwner, Disposable {
  owner: Process;
  state: 'open' | 'closing' | 'closed' = 'open';
  drainPlan: DrainPlan | undefined = undefined;
  /** Called once, when the socket has closed. */
  onClosed: (() => void) | undefined = undefined;
  readonly #stream: net.Socket;
  readonly #limits: SocketLimits;
  readonly #inbox: Inbox;
  readonly #outbox: Outbox;
  #peer: Address | undefined = undefined;
  #draining: AbortController | undefined = undefined;
  #linger: Linger | undefined = undefined;
  #writable: Wait<boolean> | undefined = undefined;
  #closed: Wait<void> | undefined = undefined;
  #onSent: (() => void) | undefined = undefined;

  constructor(stream: net.Socket, owner: Process, limits: SocketLimits) {
    this.#stream = stream;
    this.#limits = limits;
    this.#inbox = new Inbox(stream, this);
    this.#outbox = new Outbox(stream, this, limits.sendTimeout);
    this.owner = owner;
    stream.on('data', (data: Buffer) => (this.#linger ? this.#linger.prolong() : this.#inbox.onData(data)));
    stream.on('end', () => this.#inbox.onEnd());
    stream.on('error', (error) => this.#finish(error));
    stream.on('close', () => this.#finish(undefined));
    owner.own(this);
  }

  /** Asked of the kernel on first use, so it is empty if the connection was lost before then. */
  get peer(): Address {
    this.#peer ??= { address: this.#stream.remoteAddress ?? '', port: this.#stream.remotePort ?? 0 };
    return this.#peer;
  }

  get local(): Address {
    return { address: this.#stream.localAddress ?? '', port: this.#stream.localPort ?? 0 };
  }

  get draining(): AbortSignal {
    this.#draining ??= new AbortController();
    if (this.drainPlan !== undefined) this.#draining.abort();
    return this.#draining.signal;
  }

  /** Whether enough is queued that a sender should wait. */
  get isCongested(): boolean {
    return this.#outbox.isCongested;
  }

  get unsent(): number {
    return this.#outbox.size;
  }

  setActive(mode: boolean | 'once' | number): void {
    const firstTime = !this.#inbox.wasActive;
    this.#inbox.setActive(mode);
    if (this.state === 'closed' && firstTime && mode !== false) this.#announceClose(undefined);
  }

  read(options?: { length?: number; timeout?: number }): Promise<Buffer | undefined> {
    if (!this.owner.alive) return never();
    if (options === undefined) return this.#inbox.read(undefined, Infinity);
    const { length, timeout } = parseOptions('read', readSchema, options);
    return this.#inbox.read(length, timeout);
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Buffer> {
    for (let data = await this.read(); data !== undefined; data = await this.read()) yield data;
  }

  send(data: string | Uint8Array): Promise<boolean> {
    if (typeof data !== 'string' && !(data instanceof Uint8Array)) {
      throw new OptionsError('send() takes a string or a Uint8Array');
    }
    if (!this.owner.alive) return never();
    const { maxSendQueue } = this.#limits;
    if (this.unsent > maxSendQueue) {
      this.fail(new SocketError('SEND_OVERFLOW', `Over ${maxSendQueue} bytes are unsent (maxSendQueue); await send()`));
    }
    // A loop that ignores the answer must still give way to the rest of the program.
    if (this.state !== 'open') return this.owner.sleep(0).then(() => NOT_SENT, never<boolean>);
    this.#outbox.write(data);
    if (!this.isCongested) return SENT;
    this.#writable ??= new Wait(this.owner);
    return this.#writable.promise;
  }

  /** `send` for a caller that minds `isCongested` itself, and wants no promise. */
  write(data: string | Uint8Array): void {
    if (this.state === 'open') this.#outbox.write(data);
  }

  /** Calls back once, when the queue next falls below its high-water mark or empties. */
  whenSent(callback: () => void): void {
    this.#onSent = callback;
  }

  close(): Promise<void> {
    if (this.state === 'closed' && this.owner.alive) return Promise.resolve();
    if (this.owner.alive) this.beginClose();
    this.#closed ??= new Wait(this.owner);
    return this.#closed.promise;
  }

  /** Closes once the queue has been sent. A peer that does not close too is given `linger` milliseconds of silence. */
  beginClose(linger = this.#limits.lingerTimeout): void {
    if (this.state !== 'open') return;
    this.state = 'closing';
    this.#linger = new Linger(this.#stream, linger, this.#limits.maxLingerTime);
    this.#inbox.discard();
    if (this.unsent === 0) this.#linger.begin();
  }

  destroy(): void {
    if (this.owner.alive) this.#finish(undefined);
  }

  /** Closes at once, whoever owns it. A reset tells the peer that what it got is not the whole. */
  cut(reset = false): void {
    if (this.state === 'closed') return;
    this.#outbox.flush();
    if (reset && !this.#stream.destroyed && !this.#stream.writableEnded) this.#stream.resetAndDestroy();
    this.#finish(undefined);
  }

  /** Makes `owner` the process that the socket serves and ends with. */
  handTo(owner: Process): void {
    this.owner.disown(this);
    this.owner = owner;
    owner.own(this);
  }

  beginDrain(plan: DrainPlan): void {
    if (this.drainPlan !== undefined) return;
    this.drainPlan = plan;
    // Asked now, as the report may need it after the socket has closed.
    this.#peer = this.peer;
    this.owner.deliver({ type: 'drain', socket: this });
    ownedBy(this.owner, () => this.#draining?.abort());
  }

  onSent(): void {
    if (this.state === 'closing' && this.unsent === 0) this.#linger?.begin();
    this.#writable?.resolve(true);
    this.#writable = undefined;
    const callback = this.#onSent;
    this.#onSent = undefined;
    callback?.();
  }

  fail(error: Error): void {
    this.#finish(error);
  }

  /** What an owner sent before an orderly end is still delivered. */
  [Symbol.dispose](): void {
    if (this.owner.reason === undefined || isOrderly(this.owner.reason)) this.beginClose();
    else this.cut();
  }

  #finish(error: Error | undefined): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.#stream.destroy();
    this.#outbox.discard();
    this.#linger?.cancel();
    this.owner.disown(this);
    this.#inbox.onClose();
    this.#writable?.resolve(false);
    this.#closed?.resolve();
    if (this.#inbox.wasActive) this.#announceClose(error);
    this.onClosed?.();
  }

  #announceClose(error: Error | undefined): void {
    this.owner.deliver({ type: 'closed', socket: this, error });
  }
}
