import type { Server, ServerResponse } from 'node:http';
import type { ExitReason } from '../../../runtime/index.js';
import { type ActorProcess, type Behaviour, NORMAL } from '../../../runtime/internal.js';
import { formatAddress } from '../../../transports/address.js';
import { DataMessage } from '../../../transports/socket/inbox.js';
import type { OwnedSocket } from '../../../transports/socket/socket.js';
import type { SocketMessage } from '../../../transports/socket/types.js';
import { reasonPhrase } from '../../wire/http/status.js';
import { type Phase, PhaseTimer, type Timeouts } from '../connection/http1/timers.js';
import { HostedRequest, type RequestHost } from './hosted-request.js';
import { NodeSocket } from './hosted-socket.js';

export const hosts = new WeakMap<object, HostedConnection>();

/**
 * The behaviour of a connection that a `node:http` server serves. Node's parser and the application both run as this
 * process's code. The behaviour adds timeouts, draining, and a 500 response after a crash.
 */
export class HostedConnection implements Behaviour, RequestHost, Disposable {
  process!: ActorProcess;
  readonly open: HostedRequest[] = [];
  readonly #server: Server;
  readonly #timeouts: Timeouts;
  readonly #socket: OwnedSocket;
  readonly #stream: NodeSocket;
  readonly #timer: PhaseTimer;
  #latest: HostedRequest | undefined = undefined;
  /** Whether bytes have arrived that are not yet part of any request. */
  #isMidHead = false;
  #isDraining = false;
  #exitReason = NORMAL;

  constructor(socket: OwnedSocket, server: Server, timeouts: Timeouts) {
    this.#server = server;
    this.#timeouts = timeouts;
    this.#socket = socket;
    this.#stream = new NodeSocket(socket, () => this.open[0]?.isCloseDelimited === true);
    this.#timer = new PhaseTimer(() => socket.owner.deliver(() => this.#onTimeout()));
  }

  init(self: ActorProcess): void {
    this.process = self;
    self.own(this);
    hosts.set(this.#stream, this);
    this.#socket.setActive(true);
    this.#server.emit('connection', this.#stream);
    this.#updateTimer();
  }

  handle(message: unknown, self: ActorProcess): void {
    const type = (message as SocketMessage | undefined)?.socket === this.#socket && (message as SocketMessage).type;
    if (typeof message === 'function') this.#run(message as () => void);
    else if (message instanceof DataMessage) this.#receive(message.data);
    else if (type === 'end') this.#stream.push(null);
    else if (type === 'drain') this.#drain(this.#socket.drainPlan?.idleGrace ?? 0);
    if (type === 'closed') self.end(this.#exitReason);
    else this.#updateTimer();
  }

  beginShutdown(reason: ExitReason): boolean {
    if (reason.kind !== 'shutdown' || this.#isSwitched) return false;
    this.#exitReason = reason;
    this.#drain(0);
    this.#updateTimer();
    return true;
  }

  terminate(reason: ExitReason): Promise<void> | undefined {
    if (reason.kind !== 'error' || this.open[0]?.res.headersSent !== false) return undefined;
    this.#refuse(500);
    return this.#socket.close();
  }

  describe(): Record<string, unknown> {
    return { peer: formatAddress(this.#socket.peer), requests: this.open.map(String) };
  }

  /** Called before the application sees the request. */
  onRequest(res: ServerResponse): HostedRequest {
    const before = this.#latest;
    // Node has started on a new request, so the previous response must not close the connection after all.
    if (this.#isDraining && before?.res.headersSent === false) before.res.shouldKeepAlive = before.keepAlive;
    this.#latest = new HostedRequest(this, res);
    if (this.#isDraining) res.shouldKeepAlive = false;
    this.#isMidHead = false;
    this.open.push(this.#latest);
    this.#timer.progress();
    res.once('finish', () => {
      this.open.shift();
      this.#socket.owner.deliver('finished');
    });
    return this.#latest;
  }

  [Symbol.dispose](): void {
    this.#timer[Symbol.dispose]();
    this.#stream.destroy();
  }

  get #isSwitched(): boolean {
    return this.#stream.parser === null;
  }

  get #isMidBody(): boolean {
    return this.#latest?.res.req.complete === false;
  }

  #run(deferred: () => void): void {
    const { writableLength } = this.#stream;
    deferred();
    if (writableLength > 0) this.#timer.progress();
  }

  #receive(data: Buffer): void {
    const last = this.#latest?.res;
    if (this.#isMidBody) this.#timer.progress();
    // Drop input that follows a response with `connection: close`. Such a request would run but never be answered.
    else if (last?.headersSent && !last.shouldKeepAlive) return;
    else this.#isMidHead = true;
    if (!this.#stream.destroyed) this.#stream.receive(data);
  }

  #drain(idleGrace: number): void {
    const last = this.#latest?.res;
    this.#isDraining = true;
    this.#timer.idleGrace = idleGrace;
    this.#timer.progress();
    if (last?.headersSent === false && !this.#isMidHead) last.shouldKeepAlive = false;
  }

  #updateTimer(): void {
    if (this.#isSwitched || this.#stream.destroyed) this.#timer[Symbol.dispose]();
    else this.#timer.enter(this.#phase(), this.#timeouts);
  }

  #phase(): Phase {
    if (this.#socket.isCongested) return 'sending';
    if (this.open.length > 0) return 'inactivityTimeout';
    if (this.#isMidBody) return 'bodyTimeout';
    if (this.#isMidHead) return 'requestTimeout';
    if (this.#isDraining) return 'idleGrace';
    return this.#latest === undefined ? 'requestTimeout' : 'idleTimeout';
  }

  #onTimeout(): void {
    // The application writes outside this process's turns, so the socket may have become congested since the last turn.
    if (!this.#timer.hasExpired || this.#isSwitched || this.#phase() !== this.#timer.phase) return;
    const first = this.open[0]?.res;
    if (first?.headersSent === false) this.#refuse(this.#isMidBody ? 408 : 503);
    else if (first === undefined && this.#isMidHead) this.#refuse(408);
    this.#stream.destroy();
  }

  #refuse(status: number): void {
    this.#socket.write(`HTTP/1.1 ${status} ${reasonPhrase(status)}\r\ncontent-length: 0\r\nconnection: close\r\n\r\n`);
  }
}
