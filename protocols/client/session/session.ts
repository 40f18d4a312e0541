import type { OwnedSocket } from '../../../transports/socket/socket.js';
import { ClientError, type Failure } from '../errors.js';
import type { ClientProtocol, Destination } from '../options.js';
import type { ClientRequestStream, StreamSender } from '../stream/stream.js';

/** What a session needs of its connection. */
export interface SessionHost extends Destination {
  /** The time of this turn, on the clock of `performance.now()`. */
  readonly now: number;
  /** Schedules a call to the session's `advance`. It can be called from outside the connection's turn. */
  wake(session: ClientSession): void;
  /** Takes back a stream that the session cannot finish, and either retries it or fails it. */
  reclaim(stream: ClientRequestStream, failure: Failure, isUnprocessed: boolean, wasReused: boolean): void;
}

/** A connected socket, with any proxy tunnels and TLS already set up. */
export interface DialledSocket {
  readonly socket: OwnedSocket;
  /** Sets whether the socket keeps the program alive, as `ref` and `unref` do. */
  hold(isHeld: boolean): void;
}

/** One transport connection and the protocol spoken on it. Every method but `notify` runs in the connection's turn. */
export abstract class ClientSession implements StreamSender {
  abstract readonly protocol: ClientProtocol;
  readonly dialled: DialledSocket;
  readonly socket: OwnedSocket;
  /** Why the session takes no more streams. Once this is set the session is spent, but its streams may still finish. */
  spent: Failure | undefined = undefined;
  /** Whether the session has had a response, or has been idle while it waited for a request. */
  isReused = false;
  hasServed = false;
  /** Used only by the connection: whether a call to `advance` is scheduled. */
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

  /** Whether the session can carry streams. For HTTP/2, that is once the server's preface has arrived. */
  abstract readonly isReady: boolean;
  /** How many more streams of any kind it can take now. */
  abstract readonly capacity: number;
  abstract readonly size: number;
  abstract streams(): ClientRequestStream[];
  abstract send(stream: ClientRequestStream): void;
  abstract receive(data: Buffer): void;
  /** The peer has closed its side. */
  abstract receiveEnd(): void;
  /** Does all the reading and writing that is now possible. */
  abstract advance(): void;
  /** Whether a stream that would keep the program alive is waiting for the network. */
  protected abstract readonly isNeeded: boolean;
  /** Releases every stream, and hands each to `reclaim`. */
  protected abstract abandon(failure: Failure): void;

  get isClosed(): boolean {
    return this.socket.state === 'closed';
  }

  /** Checks the socket too: `spent` is set only when the `closed` message arrives, after the socket's last bytes. */
  protected get isUsable(): boolean {
    return this.isReady && this.spent === undefined && !this.isClosed;
  }

  /** Whether streams are waiting behind another one, whose response must be read first. */
  get hasPipelined(): boolean {
    return false;
  }

  /** The streams whose responses can arrive now. */
  receivers(): ClientRequestStream[] {
    return this.streams();
  }

  /** Whether it can send all of these streams, in this order, although it has no `capacity` for them. */
  canPipeline(_streams: readonly ClientRequestStream[]): boolean {
    return false;
  }

  /** Takes no more streams, and keeps only its `receivers`. */
  retire(failure: Failure): void {
    this.spent = failure;
  }

  /** Whether it can carry a stream of this kind. */
  takes(_stream: ClientRequestStream): boolean {
    return true;
  }

  /** Resolves with the round-trip time in milliseconds. Like `notify`, it can be called outside the connection's turn. */
  ping(_timeout: number): Promise<number> {
    const message = `Only HTTP/2 has pings, and the connection to ${this.host.origin.url} speaks ${this.protocol}`;
    return Promise.reject(new ClientError('UNSUPPORTED', message));
  }

  notify(_stream: ClientRequestStream): void {
    this.host.wake(this);
  }

  /** Called periodically. `isWatched` says whether anyone wants to know if the session is lost while it is idle. */
  tick(_isWatched: boolean): void {}

  /** Closes the session. Each remaining stream is retried, or fails with `failure`. */
  close(failure: Failure): void {
    this.spent ??= failure;
    this.socket.cut();
    this.abandon(failure);
  }

  /** Ends every `advance`: pauses or resumes reading, and sets whether the socket keeps the program alive. */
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

/** The failure for a request that cannot be encoded for the wire. */
export function unsendable(cause: unknown): Failure {
  return { code: 'BAD_REQUEST_BODY', message: (cause as Error).message, cause };
}
