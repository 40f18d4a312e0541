import type { ActorProcess, Behaviour } from '../../runtime/actor/actor-process.js';
import { isEmpty } from '../../runtime/process/bag.js';
import { type ExitReason, KILLED, NORMAL, shutdown } from '../../runtime/process/exit-reason.js';
import { ExitMessage } from '../../runtime/process/signals.js';
import { Alarm } from '../../runtime/process/timers.js';
import { DataMessage } from '../../transports/inbox.js';
import type { DrainPlan, OwnedSocket } from '../../transports/socket.js';
import type { Address, SocketMessage } from '../../transports/socket-types.js';
import { formatAddress } from '../../transports/transport.js';
import type { RequestHead } from '../wire/http/request-head.js';
import { Http1Session } from './http1/session.js';
import type { ServerSettings } from './options.js';
import type { Chain } from './stream/chain.js';
import { PostedEvent, ServerStream, type StreamHost, type StreamWire } from './stream/server-stream.js';

/** The version of HTTP that a connection speaks. */
export interface Session {
  receive(data: Buffer): void;
  /** The client has closed its side. */
  receiveEnd(): void;
  /** Serves what the client has sent or is sending, then closes. */
  drain(idleGrace: number): void;
  /** Finishes what is in hand, then closes. */
  stop(): void;
  /** Does whatever has become possible. It is called after each of the connection's messages. */
  advance(): void;
}

/** Something that a session has put off, to be run in a turn of the connection. */
class Errand {
  readonly run: () => void;

  constructor(run: () => void) {
    this.run = run;
  }
}

export const CLIENT_LEFT = shutdown('closed');

/**
 * The behaviour of an HTTP connection's process: it owns the socket, supervises the streams, and leaves the wire to a
 * session. It ends when the socket has closed and the last stream's processes have ended.
 */
export class HttpConnection implements Behaviour, StreamHost, Disposable {
  readonly socket: OwnedSocket;
  readonly settings: ServerSettings;
  readonly chain: Chain;
  process!: ActorProcess;
  /** Oldest first, until each has ended and has no process left. */
  readonly streams: ServerStream[] = [];
  #session!: Session;
  #lastStreamId = 0;
  #drain: DrainPlan | undefined = undefined;
  #exitReason = NORMAL;
  #closed = false;

  constructor(socket: OwnedSocket, settings: ServerSettings, chain: Chain) {
    this.socket = socket;
    this.settings = settings;
    this.chain = chain;
  }

  get peer(): Address {
    return this.socket.peer;
  }

  init(self: ActorProcess): void {
    this.process = self;
    self.trapExits = true;
    self.own(this);
    this.#session = new Http1Session(this);
    // A socket that closed before it was made active sends no message about it.
    this.#closed = this.socket.state === 'closed';
    this.#settle();
  }

  handle(message: unknown): void {
    if (message instanceof PostedEvent) message.stream.info(message.event);
    else if (message instanceof DataMessage) this.#session.receive(message.data);
    else if (message instanceof ExitMessage) this.#onExit(message);
    else if (message instanceof Errand) message.run();
    else if ((message as SocketMessage | undefined)?.socket === this.socket) this.#onSocket(message as SocketMessage);
    this.#settle();
  }

  windDown(reason: ExitReason): boolean {
    if (reason.kind !== 'shutdown') return false;
    this.#exitReason = reason;
    this.#session.stop();
    this.#tellStreams({ idleGrace: 0, endAfter: 0 });
    this.#settle();
    return true;
  }

  describe(): Record<string, unknown> {
    return { peer: formatAddress(this.peer), requests: this.streams.filter(isActive).map(String) };
  }

  openStream(wire: StreamWire, head: RequestHead): ServerStream {
    const stream = new ServerStream(this, wire, ++this.#lastStreamId, head);
    this.streams.push(stream);
    stream.init();
    if (this.#drain !== undefined) stream.info({ type: 'drain', after: 0 });
    return stream;
  }

  /** Turns `run` into a callback for timers and sockets, which runs it as the connection's own code. */
  errand(run: () => void): () => void {
    return () => this.process.deliver(new Errand(run));
  }

  /** Even a kill ends each stream, so that no handler misses its `terminate`. */
  [Symbol.dispose](): void {
    for (const stream of this.streams) stream.end(this.process.reason ?? KILLED);
  }

  #settle(): void {
    this.#forgetEnded();
    if (!this.#closed) {
      this.#session.advance();
      this.#forgetEnded();
    } else if (this.streams.length === 0) {
      this.process.end(this.#exitReason);
    }
  }

  #forgetEnded(): void {
    const { streams } = this;
    let kept = 0;
    for (const stream of streams) if (isActive(stream)) streams[kept++] = stream;
    while (streams.length > kept) streams.pop();
  }

  #onExit(exit: ExitMessage): void {
    for (const stream of this.streams) if (stream.takeExit(exit)) return;
    // An exit signal from outside means what it would to a process that did not trap it.
    if (exit.reason.kind !== 'normal' && !this.windDown(exit.reason)) this.process.end(exit.reason);
  }

  #onSocket({ type }: SocketMessage): void {
    const plan = this.socket.drainPlan;
    if (type === 'end') this.#session.receiveEnd();
    if (type === 'closed') this.#onClosed();
    if (type === 'drain' && plan !== undefined) {
      this.#session.drain(plan.idleGrace);
      this.#tellStreams(plan);
    }
  }

  #tellStreams(plan: DrainPlan): void {
    this.#drain = plan;
    for (const stream of this.streams) stream.info({ type: 'drain', after: plan.endAfter });
  }

  #onClosed(): void {
    this.#closed = true;
    // A client that has its whole answer abandons nothing by leaving, so that handler may finish.
    for (const stream of this.streams) if (stream.response !== 'done' || !stream.bodyArrived) stream.end(CLIENT_LEFT);
    if (this.streams.every((stream) => stream.ended)) return;
    const endAll = this.errand(() => {
      for (const stream of this.streams) stream.end(CLIENT_LEFT);
    });
    this.process.own(new Alarm(this.settings.afterResponseTimeout, endAll));
  }
}

function isActive(stream: ServerStream): boolean {
  return !stream.ended || !isEmpty(stream.children);
}
