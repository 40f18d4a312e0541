import type { Duplex } from 'node:stream';
import { OptionsError } from '../../runtime/index.js';
import { MeteredMessage, mayContinue, OneShotTimer, type Process, runAfterPoll, Wait } from '../../runtime/internal.js';
import { SocketError } from '../errors.js';
import { ByteQueue } from './byte-queue.js';
import type { DrainPlan, Socket, SocketMessage } from './types.js';

/** Reading stops while this many bytes wait for the owner to ask for them. */
const READ_AHEAD = 64 * 1024;
/** The most `data` messages that wait in the owner's mailbox. */
const MAX_UNTAKEN = 16;

const TYPES = new Set(['data', 'passive', 'end', 'closed', 'drain']);

/** What an inbox needs of its socket. */
export interface InboxOwner extends Socket {
  readonly owner: Process;
  readonly drainPlan: DrainPlan | undefined;
}

export class DataMessage extends MeteredMessage {
  readonly type = 'data';
  readonly socket: Socket;
  data: Buffer;
  readonly #inbox: Inbox;

  constructor(inbox: Inbox, socket: Socket, data: Buffer) {
    super();
    this.#inbox = inbox;
    this.socket = socket;
    this.data = data;
  }

  taken(): void {
    this.#inbox.onTaken(this);
  }
}

interface Reader {
  readonly wait: Wait<Buffer | undefined>;
  readonly length: number | undefined;
}

/** A socket's receive side. It delivers bytes to the owner's mailbox in active mode, or to `read` in passive mode. */
export class Inbox {
  /** Whether the owner has ever used active mode. If so, it gets a `closed` message when the socket closes. */
  wasActive = false;
  /** Whether the stream has been given to a wrapper. */
  isDetached = false;
  readonly #stream: Duplex;
  readonly #socket: InboxOwner;
  #queue: ByteQueue | undefined = undefined;
  /** How many more messages the owner has asked for. */
  #credit = 0;
  #announcePassive = false;
  #untaken = 0;
  /** The last `data` message, while it is still in the mailbox. */
  #newest: DataMessage | undefined = undefined;
  #reader: Reader | undefined = undefined;
  #state: 'open' | 'ended' | 'end delivered' | 'discarding' = 'open';
  #flowing = false;

  constructor(stream: Duplex, socket: InboxOwner) {
    this.#stream = stream;
    this.#socket = socket;
  }

  setActive(mode: boolean | 'once' | number): void {
    if (typeof mode !== 'boolean' && mode !== 'once' && !(Number.isInteger(mode) && mode > 0)) {
      throw new OptionsError(`setActive() takes true, false, 'once' or a count above 0, but got ${String(mode)}`);
    }
    if (mode !== false && this.#reader !== undefined) throw misuse('setActive() was called while a read is waiting');
    if (typeof mode === 'number') this.#credit = (this.#credit === Infinity ? 0 : this.#credit) + mode;
    else this.#credit = mode === true ? Infinity : Number(mode === 'once');
    this.#announcePassive = typeof mode === 'number';
    this.wasActive ||= mode !== false;
    this.#serve();
  }

  read(length: number | undefined, timeout: number): Promise<Buffer | undefined> {
    this.expectPassive('read()');
    const { promise } = new Wait<Buffer | undefined>(this.#socket.owner, (wait) => {
      this.#reader = { wait, length };
      const timer = new OneShotTimer(timeout, () =>
        wait.reject(new SocketError('READ_TIMEOUT', `The bytes to read did not arrive within ${timeout} ms`)),
      );
      return () => {
        this.#reader = undefined;
        timer.cancel();
      };
    });
    this.#serve();
    // A loop that keeps reading after the end of the stream must still yield to the event loop.
    if (this.#state === 'open' || mayContinue()) return promise;
    return promise.then((data) => new Promise((resolve) => setImmediate(resolve, data)));
  }

  expectPassive(action: string): void {
    if (this.#credit > 0) throw misuse(`${action} needs passive mode; call setActive(false) first`);
    if (this.#reader !== undefined) throw misuse(`${action} was called while a read is waiting; await that first`);
  }

  /** Puts bytes back, to be the next that are read. */
  unread(bytes: Buffer): void {
    if (bytes.length === 0 || this.#state === 'discarding') return;
    this.#queue ??= new ByteQueue();
    this.#queue.unshift(bytes);
    this.#serve();
  }

  rewind(): void {
    const isOurs = (message: unknown) =>
      (message as SocketMessage | undefined)?.socket === this.#socket && (message as SocketMessage).type !== 'drain';
    this.#credit = 0;
    this.wasActive = false;
    if (this.#state === 'end delivered') this.#state = 'ended';
    for (const message of this.#socket.owner.removeMessages(isOurs).reverse()) {
      if (message instanceof DataMessage) this.unread(message.data);
    }
  }

  /** Gives up the stream, and returns what was read from it and not yet asked for. */
  takeUnread(): Buffer {
    this.isDetached = true;
    return this.#queue?.take() ?? Buffer.alloc(0);
  }

  /**
   * Moves the socket's messages, in order, from the old owner's mailbox to the new owner's. `change` sets the owner.
   */
  moveMessages(from: Process, change: () => void): void {
    if (this.#reader !== undefined) throw misuse('handTo() was called while a read is waiting; await that first');
    const isOurs = (message: unknown) =>
      (message as { socket?: unknown } | null)?.socket === this.#socket && TYPES.has((message as SocketMessage).type);
    const credit = this.#credit;
    this.#credit = 0;
    // A socket that has never sent a message need not search a long mailbox for one.
    const moved = this.wasActive || this.#socket.drainPlan ? from.removeMessages(isOurs) : [];
    change();
    for (const message of moved) {
      if (message instanceof DataMessage) this.#untaken++;
      this.#socket.owner.deliver(message);
    }
    this.#credit = credit;
    if (credit > 0) this.#serve();
  }

  onData(data: Buffer): void {
    if (this.#state === 'discarding') return;
    if (this.#extendNewest(data)) return;
    if (this.#mayDeliver && this.queued === 0) {
      runAfterPoll();
      this.#deliver(data);
      return;
    }
    this.#queue ??= new ByteQueue();
    this.#queue.push(data);
    this.#serve();
  }

  /** Called when no more bytes will arrive. Bytes that are already queued are still delivered. */
  onEnd(): void {
    if (this.#state !== 'open') return;
    this.#state = 'ended';
    this.#serve();
  }

  /** Called when the socket has closed. An active owner gets the queued bytes now, before the `closed` message. */
  onClose(): void {
    if (this.#credit > 0 && this.queued > 0) this.#deliver((this.#queue as ByteQueue).take());
    if (this.#state === 'open') this.#state = 'end delivered';
    this.#serve();
  }

  onTaken(message: DataMessage): void {
    if (message === this.#newest) this.#newest = undefined;
    if (this.#untaken-- === MAX_UNTAKEN) this.#serve();
  }

  /** Keeps reading but discards the bytes, so that a peer that is still sending can finish. */
  discard(): void {
    this.#state = 'discarding';
    this.#queue = undefined;
    this.#credit = 0;
    this.#serve();
  }

  get queued(): number {
    return this.#queue === undefined ? 0 : this.#queue.size;
  }

  get #mayDeliver(): boolean {
    return this.#credit > 0 && this.#untaken < MAX_UNTAKEN;
  }

  #serve(): void {
    const reader = this.#reader;
    if (reader !== undefined) {
      if (this.queued >= (reader.length ?? 1)) reader.wait.resolve(this.#queue?.take(reader.length));
      else if (this.#state !== 'open') reader.wait.resolve(undefined);
    }
    const queue = this.#queue;
    while (queue !== undefined && queue.size > 0 && this.#mayDeliver) this.#deliver(queue.take(queue.cheapTakeSize));
    if (this.#credit > 0 && this.#state === 'ended' && this.queued === 0) {
      this.#state = 'end delivered';
      this.#socket.owner.deliver({ type: 'end', socket: this.#socket });
    }
    const flowing = this.queued < Math.max(READ_AHEAD, this.#reader?.length ?? 0);
    if (flowing === this.#flowing || this.isDetached) return;
    this.#flowing = flowing;
    if (flowing) this.#stream.resume();
    else this.#stream.pause();
  }

  /** TLS hands over each record by itself. Records that lie side by side in memory share one message. */
  #extendNewest(data: Buffer): boolean {
    const newest = this.#newest;
    if (newest === undefined || this.#credit !== Infinity || this.queued > 0) return false;
    const { buffer, byteOffset, length } = newest.data;
    if (buffer !== data.buffer || byteOffset + length !== data.byteOffset || length + data.length > READ_AHEAD)
      return false;
    newest.data = Buffer.from(buffer, byteOffset, length + data.length);
    return true;
  }

  #deliver(data: Buffer): void {
    const socket = this.#socket;
    this.#untaken++;
    this.#newest = new DataMessage(this, socket, data);
    socket.owner.deliver(this.#newest);
    if (--this.#credit === 0 && this.#announcePassive) socket.owner.deliver({ type: 'passive', socket });
  }
}

function misuse(message: string): SocketError {
  return new SocketError('BAD_READ', message);
}
