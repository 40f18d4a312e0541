import type { OwnedSocket } from '../../../transports/socket/socket.js';
import type { Failure } from '../errors.js';
import type { ClientProtocol, Destination } from '../options.js';
import type { ClientRequestStream, StreamSender } from '../stream/stream.js';

/** What a session needs of its connection. */
export interface SessionHost extends Destination {
  /** The time of this turn, on the clock of `performance.now()`. */
  readonly now: number;
  /** Has the session's `advance` called soon, from outside the connection's turn. */
  wake(session: ClientSession): void;
  /** Takes back a stream that the session cannot finish: to send it again, or to fail it. */
  reclaim(stream: ClientRequestStream, failure: Failure, isUnprocessed: boolean, wasReused: boolean): void;
}

/** A transport that has been reached, through any proxies and TLS. */
export interface DialledSocket {
  readonly socket: OwnedSocket;
  /** Sets whether it keeps the program alive. */
  hold(isHeld: boolean): void;
}

/** One transport connection, and the protocol spoken on it. All but `notify` is called in the connection's turn. */
export abstract class ClientSession implements StreamSender {
  abstract readonly protocol: ClientProtocol;
  readonly dialled: DialledSocket;
  readonly socket: OwnedSocket;
  /** Defined once it will take no more streams: why. Those that it has may still finish. */
  spent: Failure | undefined = undefined;
  /** Whether it has had a response, or has waited for a request. */
  isReused = false;
  hasServed = false;
  /** The connection's own: whether `advance` is due. */
  isDue = false;
  protected readonly host: SessionHost;
  #awaitsSocket = false;
  #isHeld = true;
  #isReading = false;

  constructor(host: SessionHost, dialled: DialledSocket) {
    this.host = host;
    this.dialled = dialled;
    this.socket = dialled.socket;
  }

  /** Whether its protocol has begun. */
  abstract readonly isReady: boolean;
  /** How many more streams it can take now. */
  abstract readonly capacity: number;
  abstract readonly size: number;
  abstract streams(): ClientRequestStream[];
  abstract send(stream: ClientRequestStream): void;
  abstract receive(data: Buffer): void;
  /** The peer has closed its side. */
  abstract receiveEnd(): void;
  /** Does whatever has become possible. */
  abstract advance(): void;
  /** Whether a stream that would keep the program alive is waiting for the network. */
  protected abstract readonly isNeeded: boolean;
  /** Lets go of every stream, and hands each to `reclaim`. */
  protected abstract abandon(failure: Failure): void;

  get isClosed(): boolean {
    return this.socket.state === 'closed';
  }

  /** A socket that has closed is spent only once that news has come through the mailbox, behind its last bytes. */
  protected get isUsable(): boolean {
    return this.isReady && this.spent === undefined && !this.isClosed;
  }

  /** Whether it can carry a stream of this kind. */
  takes(_stream: ClientRequestStream): boolean {
    return true;
  }

  notify(_stream: ClientRequestStream): void {
    this.host.wake(this);
  }

  /** Called now and then. `isWatched` is whether anyone would want to know of its loss even while it is idle. */
  tick(_isWatched: boolean): void {}

  /** Closes it. Any stream that it still has meets `failure`. */
  close(failure: Failure): void {
    this.spent ??= failure;
    this.socket.cut();
    this.abandon(failure);
  }

  /** The end of every `advance`. */
  protected settle(wantsInput: boolean): void {
    const { socket } = this;
    if (this.isClosed) return;
    if (wantsInput !== this.#isReading) socket.setActive(wantsInput);
    this.#isReading = wantsInput;
    if (socket.isCongested) this.awaitSocket();
    const isHeld = this.isNeeded;
    if (isHeld !== this.#isHeld) this.dialled.hold(isHeld);
    this.#isHeld = isHeld;
  }

  protected awaitSocket(): void {
    if (this.#awaitsSocket) return;
    this.#awaitsSocket = true;
    this.socket.whenSent(() => {
      this.#awaitsSocket = false;
      this.host.wake(this);
    });
  }
}

export const SERVER_CLOSED: Failure = { code: 'CONNECTION_LOST', message: 'The server closed the connection' };

/** The request itself cannot be put on the wire. */
export function unsendable(cause: unknown): Failure {
  return { code: 'BAD_REQUEST_BODY', message: (cause as Error).message, cause };
}
