import type { ExitReason } from '../../../runtime/index.js';
import {
  type ActorProcess,
  type Behaviour,
  describeError,
  ExitMessage,
  KILLED,
  NORMAL,
  OneShotTimer,
  type Process,
} from '../../../runtime/internal.js';
import type { Address } from '../../../transports/address.js';
import { formatAddress } from '../../../transports/address.js';
import { SocketError } from '../../../transports/errors.js';
import { DataMessage } from '../../../transports/socket/inbox.js';
import type { OwnedSocket } from '../../../transports/socket/socket.js';
import type { DrainPlan, SocketMessage } from '../../../transports/socket/types.js';
import type { TransportStream } from '../../../transports/transport.js';
import type { Fault } from '../../wire/http/fault.js';
import type { RequestHead } from '../../wire/http/request-head.js';
import { errorResponse, type SwitchCommand } from '../stream/commands.js';
import type { Chain } from '../stream/server-stream.js';
import { PostedEvent, ServerStream, type StreamHost, type StreamWire } from '../stream/server-stream.js';
import { StreamSlots } from '../stream/stream-slots.js';
import { Http1ServerSession } from './http1/session.js';
import { Http2ServerSession } from './http2/session.js';
import type { ConnectionSettings, ServerSession, SessionHost } from './session.js';
import { CLIENT_LEFT } from './session.js';
import { TunnelParent } from './switched/tunnel-parent.js';
import { Tunnels } from './switched/tunnels.js';

/** A function that a session has deferred to a later turn of the connection's process. */
class DeferredCall {
  readonly run: () => void;

  constructor(run: () => void) {
    this.run = run;
  }
}

/**
 * The behaviour of an HTTP connection's process. It owns the socket and supervises the streams, while a session handles
 * the wire protocol. The process ends when the socket has closed and every stream's processes have ended.
 */
export class HttpConnection implements Behaviour, StreamHost, SessionHost, Disposable {
  readonly socket: OwnedSocket;
  readonly settings: ConnectionSettings;
  readonly chain: Chain;
  process!: ActorProcess;
  readonly slots: StreamSlots<ServerStream>;
  #session!: ServerSession;
  #tunnels: Tunnels | undefined = undefined;
  #lastStreamId = 0;
  #drain: DrainPlan | undefined = undefined;
  #exitReason = NORMAL;
  /** Whether the socket has closed, or has been handed to another protocol. */
  #closed = false;
  #peerEnded = false;

  constructor(socket: OwnedSocket, settings: ConnectionSettings, chain: Chain) {
    this.socket = socket;
    this.settings = settings;
    this.chain = chain;
    this.slots = new StreamSlots(settings.shutdownTimeout);
  }

  get peer(): Address {
    return this.socket.peer;
  }

  get isFull(): boolean {
    return this.slots.taken >= this.settings.maxConcurrentStreams;
  }

  init(self: ActorProcess): void {
    this.process = self;
    self.trapExits = true;
    const speaksHttp2 = this.socket.tls?.alpn === 'h2' || !this.settings.protocols.includes('http1');
    this.#session = speaksHttp2 ? new Http2ServerSession(this) : new Http1ServerSession(this);
    self.own(this);
    // A socket that closed before it was made active sends no message about it.
    this.#closed = this.socket.state === 'closed';
    this.#settle();
  }

  handle(message: unknown): void {
    if (message instanceof PostedEvent) message.stream.info(message.event);
    else if (message instanceof DataMessage) this.#session.receive(message.data);
    else if (message instanceof ExitMessage) this.#onExit(message);
    else if (message instanceof DeferredCall) message.run();
    else if ((message as SocketMessage | undefined)?.socket === this.socket) this.#onSocket(message as SocketMessage);
    this.#settle();
  }

  beginShutdown(reason: ExitReason): boolean {
    if (reason.kind !== 'shutdown') return false;
    this.#exitReason = reason;
    if (!this.#closed) this.#session.stop();
    this.#tunnels?.stop(reason);
    this.#drainStreams({ idleGrace: 0, endAfter: 0 });
    this.#settle();
    return true;
  }

  describe(): Record<string, unknown> {
    return { peer: formatAddress(this.peer), requests: this.slots.streams.map(String) };
  }

  openStream(wire: StreamWire, head: RequestHead): ServerStream {
    const stream = new ServerStream(this, wire, ++this.#lastStreamId, head);
    this.slots.add(stream);
    stream.init();
    if (this.#drain !== undefined) stream.info({ type: 'drain', after: 0 });
    return stream;
  }

  /** `head` is given if it was read whole. The refusal then gets the headers of `cors` and `requestId`. */
  refuseEarly(wire: StreamWire, fault: Fault, method: string, target: string, head?: RequestHead): void {
    const { code, status, message, limit } = fault;
    const plain = errorResponse(status, message);
    try {
      const stream = head && new ServerStream(this, wire, 0, head);
      if (stream !== undefined) this.chain.annotate(stream);
      const id = stream?.requestId !== undefined && { requestId: stream.requestId };
      const error = { code, status, message, limit, peer: this.peer, method, target, ...id };
      const response = this.chain.earlyError(error, stream?.withCommonHeaders(plain) ?? plain);
      wire.respond(response.status, response.headers, response.body);
    } catch (error) {
      this.process.reportError(error, `An earlyError callback failed: ${describeError(error)}`);
      wire.respond(plain.status, plain.headers, plain.body);
    }
  }

  switchToHttp2(unread: Buffer, upgrade?: { head: RequestHead; settings: Buffer }): void {
    const session = new Http2ServerSession(this);
    this.#session = session;
    if (upgrade !== undefined) session.adopt(upgrade.head, upgrade.settings);
    if (this.#drain !== undefined) session.drain(this.#drain.idleGrace);
    session.receive(unread);
    session.advance();
  }

  handOver(command: SwitchCommand, unread: Buffer): void {
    const { socket } = this;
    socket.rewind();
    socket.unread(unread);
    this.#startTunnel(socket, command);
    if (this.#drain !== undefined) socket.owner.deliver({ type: 'drain', socket });
    this.#closed = true;
  }

  openTunnel(command: SwitchCommand, stream: TransportStream): void {
    this.#tunnels ??= new Tunnels(this.process, this.settings);
    const socket = this.#tunnels.socketOver(stream, this.socket);
    this.#startTunnel(socket, command);
    if (this.#drain !== undefined) socket.beginDrain(this.#drain);
  }

  deferred(run: () => void): () => void {
    return () => this.defer(run);
  }

  defer(run: () => void): void {
    this.process.deliver(new DeferredCall(run));
  }

  /** Ends every stream, even after a kill, so that each stream handler's `terminate` runs. */
  [Symbol.dispose](): void {
    for (const stream of this.slots.streams) stream.end(this.process.reason ?? KILLED);
    this.#session[Symbol.dispose]();
    this.slots[Symbol.dispose]();
    this.#tunnels?.[Symbol.dispose]();
  }

  #startTunnel(socket: OwnedSocket, command: SwitchCommand): void {
    this.#tunnels ??= new Tunnels(this.process, this.settings);
    this.#tunnels.start(socket, command);
    if (this.#exitReason !== NORMAL) this.#tunnels.stop(this.#exitReason);
  }

  #settle(): void {
    if (!this.#closed) this.#session.advance();
    else if (this.slots.size === 0) this.#endOrBecomeTunnelParent();
  }

  #endOrBecomeTunnelParent(): void {
    const { process } = this;
    const [tunnel] = this.#tunnels?.processes ?? [];
    if (tunnel === undefined) {
      process.end(this.#exitReason);
    } else if (this.socket.owner === tunnel && this.#exitReason === NORMAL) {
      process.disown(this);
      this.slots[Symbol.dispose]();
      process.become(new TunnelParent(tunnel, this.settings.shutdownTimeout));
    }
  }

  #onExit(exit: ExitMessage): void {
    const stream = this.slots.takeOwner(exit.pid as Process);
    if (stream !== undefined) stream.takeExit(exit);
    else if (this.#tunnels?.processes.delete(exit.pid as Process)) return;
    // An exit signal from any other process is treated as if this process did not trap exits.
    else if (exit.reason.kind !== 'normal' && !this.beginShutdown(exit.reason)) this.process.end(exit.reason);
  }

  #onSocket(message: SocketMessage): void {
    const { type } = message;
    const plan = this.socket.drainPlan;
    this.#peerEnded ||= type === 'end';
    if (type === 'end') this.#session.receiveEnd();
    if (type === 'closed') this.#onClosed(message.error);
    if (type === 'drain' && plan !== undefined) {
      this.#session.drain(plan.idleGrace);
      this.#drainStreams(plan);
      this.#tunnels?.drain(plan);
    }
  }

  #drainStreams(plan: DrainPlan): void {
    this.#drain = plan;
    for (const stream of this.slots.streams) stream.info({ type: 'drain', after: plan.endAfter });
  }

  /** Why this side closed the socket, or undefined if the client did. A client's close is an end or a system error. */
  #cutReason(error: Error | undefined): string | undefined {
    if (error instanceof SocketError) return error.code;
    return error === undefined && !this.#peerEnded ? 'killed' : undefined;
  }

  #onClosed(error: Error | undefined): void {
    const cutReason = this.#cutReason(error);
    if (cutReason !== undefined) for (const stream of this.slots.streams) stream.noteCut(cutReason);
    this.#closed = true;
    this.#tunnels?.cut();
    for (const stream of this.slots.streams) stream.abandon(CLIENT_LEFT);
    if (this.slots.size === 0) return;
    const endAll = this.deferred(() => {
      for (const stream of this.slots.streams) stream.end(CLIENT_LEFT);
    });
    this.process.own(new OneShotTimer(this.settings.afterResponseTimeout, endAll));
  }
}
