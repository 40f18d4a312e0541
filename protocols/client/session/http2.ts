import type { Payload } from '../../wire/http/fields.js';
import { ClientMachine, type ResponseEvent } from '../../wire/http2/client-machine.js';
import type { MachineEvent } from '../../wire/http2/events.js';
import type { Http2Stream } from '../../wire/http2/stream.js';
import type { Failure } from '../errors.js';
import { limitsOf } from '../options.js';
import { publishPhase } from '../phases.js';
import { ClientRequestStream } from '../stream/stream.js';
import type { ResponseHead } from '../types.js';
import { Pings } from './pings.js';
import { ClientSession, type DialledSocket, SERVER_CLOSED, type SessionHost, unsendable } from './session.js';

type Wire = Http2Stream<Attempt>;

/** One attempt to send a stream on this session. */
interface Attempt {
  readonly stream: ClientRequestStream;
  readonly wire: Wire;
  readonly wasReused: boolean;
  /** The bytes received for which the flow-control window has not yet been replenished. */
  owed: number;
  pushes: number;
  /** Whether the request's body may be sent. An upgrade or a tunnel must first wait for the response. */
  maySend: boolean;
  status: number;
}

/** How many body bytes are framed at a time, and how many bytes of one body may be queued for framing. */
const BATCH = 256 * 1024;
/** Reading stops while this much is unsent. Only our replies to a server that is not reading can build up this far. */
const MAX_UNSENT = 1024 * 1024;
const MAX_PUSHES = 100;
const PING = Buffer.alloc(8);

/** An HTTP/2 session. A stream's window opens only as it is read, so an unread stream blocks no other. */
export class Http2ClientSession extends ClientSession {
  readonly protocol = 'http2';
  readonly #machine: ClientMachine<Attempt>;
  readonly #attempts = new Map<ClientRequestStream, Attempt>();
  /** The attempts that `advance` must look at. */
  readonly #touched = new Set<Attempt>();
  readonly #pings = new Pings(() => this.host.wake(this));
  #heardAt: number;
  #pingedAt: number | undefined = undefined;

  constructor(host: SessionHost, dialled: DialledSocket) {
    super(host, dialled);
    // The client has no timer to flush held data, so data must not be held back to wait for a larger window.
    this.#machine = new ClientMachine({ ...limitsOf(host.settings), streamWindowDataThreshold: 0 }, dialled.socket);
    this.#heardAt = host.now;
  }

  get isReady(): boolean {
    return this.#machine.hasPreface;
  }

  get capacity(): number {
    return this.isUsable ? this.#machine.capacity : 0;
  }

  get size(): number {
    return this.#attempts.size;
  }

  protected get isNeeded(): boolean {
    for (const { keepsAlive, incoming } of this.#attempts.keys()) if (keepsAlive && !incoming.isFull) return true;
    return !this.isReady || this.#pings.size > 0;
  }

  streams(): ClientRequestStream[] {
    return [...this.#attempts.keys()];
  }

  override takes({ request }: ClientRequestStream): boolean {
    return request.kind !== 'upgrade' || this.#machine.remoteSettings.enableConnectProtocol === 1;
  }

  send(stream: ClientRequestStream): void {
    const { kind, path: target, body } = stream.request;
    const headers = stream.headersToSend();
    const protocol = headers.upgrade as string | undefined;
    const method = kind === 'upgrade' ? 'CONNECT' : stream.method;
    const request = {
      method,
      scheme: this.host.origin.scheme,
      authority: String(headers.host),
      target,
      protocol,
      headers,
    };
    const machine = this.#machine;
    if (this.size === 0) this.#heardAt = this.host.now;
    const wire =
      stream.outgoing === undefined ? machine.sendRequest(request, body as Payload) : machine.sendHeaders(request);
    const attempt = this.#begin(stream, wire);
    if (stream.outgoing !== undefined) this.#touched.add(attempt);
    if (machine.isSpent)
      this.spent ??= { code: 'CLOSED', message: 'The connection has used up its stream identifiers' };
    stream.onSent();
  }

  override ping(timeout: number): Promise<number> {
    return this.#pings.add(timeout);
  }

  override notify(stream: ClientRequestStream): void {
    const attempt = this.#attempts.get(stream);
    if (attempt === undefined) return;
    this.#touched.add(attempt);
    this.host.wake(this);
  }

  receive(data: Buffer): void {
    const machine = this.#machine;
    this.#heardAt = this.host.now;
    this.#pingedAt = undefined;
    machine.receive(data, this.host.now);
    for (let event = machine.next(); event !== undefined; event = machine.next()) this.#onEvent(event);
  }

  receiveEnd(): void {
    this.close(SERVER_CLOSED);
  }

  advance(): void {
    const { socket } = this;
    const machine = this.#machine;
    for (const attempt of this.#touched) this.#serve(attempt);
    this.#touched.clear();
    if (!socket.isCongested) {
      for (const { owner } of machine.sendQueued(BATCH)) if (owner !== undefined) this.#onSent(owner);
    }
    if (this.#pings.size > 0) this.#pings.sendNew((payload) => machine.sendPing(payload));
    machine.flush();
    if (machine.canSend) this.awaitSocket();
    if (this.#touched.size > 0) this.host.wake(this);
    this.settle(socket.unsent < MAX_UNSENT);
  }

  override tick(isWatched: boolean): void {
    const { now, settings } = this.host;
    if (this.#pingedAt !== undefined) {
      if (now - this.#pingedAt < settings.pingInterval || this.socket.isCongested) return;
      this.close({
        code: 'CONNECTION_LOST',
        message: `The server did not answer a ping in ${settings.pingInterval} ms`,
      });
    } else if ((isWatched || this.size + this.#pings.size > 0) && now - this.#heardAt >= settings.pingInterval) {
      this.#pingedAt = now;
      this.#machine.sendPing(PING);
    }
  }

  override close(failure: Failure): void {
    if (!this.#machine.hasFailed) this.#machine.sendGoaway();
    this.#machine.flush();
    this.#pings.failAll(failure);
    super.close(failure);
  }

  protected abandon(failure: Failure): void {
    for (const attempt of [...this.#attempts.values()]) this.#giveBack(attempt, failure, false);
  }

  #begin(stream: ClientRequestStream, wire: Wire): Attempt {
    const maySend = stream.request.kind === 'http';
    const attempt = { stream, wire, wasReused: this.isReused, owed: 0, pushes: 0, maySend, status: 0 };
    wire.owner = attempt;
    this.#attempts.set(stream, attempt);
    this.#machine.want(wire, Math.max(this.host.settings.initialStreamWindowSize, 1));
    return attempt;
  }

  #onEvent(event: ResponseEvent<Attempt> | MachineEvent<Attempt>): void {
    if (event.type === 'connectionError') {
      const fault = this.isReady ? `broke a rule of HTTP/2: ${event.violation.message}` : 'does not speak HTTP/2';
      this.close({ code: 'PROTOCOL_ERROR', message: `The server ${fault}` });
    } else if (event.type === 'goaway') {
      const failure: Failure = {
        code: 'CONNECTION_LOST',
        message: `The server is closing the connection (${event.code})`,
      };
      this.spent ??= failure;
      for (const { owner } of event.unprocessed) if (owner !== undefined) this.#giveBack(owner, failure, true);
    } else if (event.type === 'push') {
      this.#onPush(event);
    } else if (event.type === 'pong') {
      this.#pings.onPong(event.payload);
    } else if (event.type !== 'settings' && event.stream?.owner !== undefined) {
      this.#onStreamEvent(event.stream.owner, event);
    }
  }

  #onStreamEvent(attempt: Attempt, event: ResponseEvent<Attempt> | MachineEvent<Attempt>): void {
    const { stream } = attempt;
    if (event.type === 'data') {
      attempt.owed += event.data.length;
      stream.incoming.data(event.data, event.trailers);
      this.#onActivity(attempt);
    } else if (event.type === 'response' || event.type === 'inform') {
      const head: ResponseHead = {
        status: event.status,
        version: 'HTTP/2',
        headers: event.headers,
        setCookie: event.setCookie,
      };
      if (event.type === 'inform') stream.incoming.inform(head);
      else this.#onResponse(attempt, head);
    } else if (event.type === 'reset') {
      const failure: Failure = { code: 'RESET', message: `The server reset it with ${event.code}` };
      this.#giveBack(attempt, failure, event.code === 'REFUSED_STREAM');
    } else if (event.type === 'streamError') {
      stream.processed = 'yes';
      this.#giveBack(attempt, { code: 'BAD_RESPONSE', message: event.violation.message }, false);
    }
  }

  #onResponse(attempt: Attempt, head: ResponseHead): void {
    const { stream, wire } = attempt;
    stream.onHead(head);
    attempt.status = head.status;
    this.isReused = true;
    this.hasServed = true;
    if (!attempt.maySend && head.status < 300 && wire.remote !== 'done') {
      attempt.maySend = true;
      stream.incoming.upgrade(head);
    } else {
      if (!attempt.maySend) stream.outgoing?.stop();
      stream.incoming.respond(head, wire.remote === 'done');
    }
    this.#onActivity(attempt);
  }

  #onActivity(attempt: Attempt): void {
    attempt.stream.lastActiveAt = this.host.now;
    this.#touched.add(attempt);
  }

  /** RFC 9113 §8.4: a server may push only resources for which it is authoritative. */
  #onPush({ stream: wire, parent, head }: Extract<ResponseEvent<Attempt>, { type: 'push' }>): void {
    const cause = parent.owner;
    if (cause === undefined || head.authority !== cause.stream.request.headers.host || ++cause.pushes > MAX_PUSHES) {
      this.#machine.sendReset(wire, 'CANCEL');
      return;
    }
    const path = head.qs === '' ? head.path : `${head.path}?${head.qs}`;
    const pushed = new ClientRequestStream(cause.stream.destination, {
      ...cause.stream.request,
      method: head.method,
      path,
      body: '',
    });
    pushed.processed = 'yes';
    pushed.sender = this;
    pushed.lastActiveAt = this.host.now;
    this.#touched.add(this.#begin(pushed, wire));
    cause.stream.incoming.push(pushed, head.headers);
  }

  #onSent(attempt: Attempt): void {
    attempt.stream.lastActiveAt = this.host.now;
    if (attempt.stream.outgoing !== undefined || attempt.wire.isClosed) this.#touched.add(attempt);
  }

  #serve(attempt: Attempt): void {
    const { stream, wire } = attempt;
    if (wire.owner === undefined) return;
    if (!stream.isClosed && attempt.maySend && wire.local === 'body' && wire.queued < BATCH) this.#write(attempt);
    // After a 2xx the server may still want the rest of the request. After a status of 300 or more it does not.
    const isRefused = wire.remote === 'done' && (attempt.status >= 300 || !attempt.maySend);
    if (stream.isClosed || wire.isClosed || isRefused) {
      this.#machine.sendReset(wire, 'CANCEL');
      this.#forget(attempt);
      stream.close();
    } else if (attempt.owed > 0 && !stream.incoming.isFull) {
      stream.lastActiveAt = this.host.now;
      this.#machine.want(wire, attempt.owed);
      attempt.owed = 0;
    }
  }

  #write({ stream, wire }: Attempt): void {
    const { outgoing } = stream;
    if (outgoing === undefined) return;
    try {
      for (const piece of outgoing.take()) this.#machine.sendData(wire, piece, false);
      if (outgoing.trailers === undefined) return;
      this.#machine.sendTrailers(wire, outgoing.trailers);
      publishPhase(this.host, 'request_end', stream);
    } catch (error) {
      stream.fail(unsendable(error));
    }
  }

  #forget({ stream, wire }: Attempt): void {
    wire.owner = undefined;
    this.#attempts.delete(stream);
  }

  #giveBack(attempt: Attempt, failure: Failure, isUnprocessed: boolean): void {
    this.#forget(attempt);
    this.host.reclaim(attempt.stream, failure, isUnprocessed, attempt.wasReused && failure.code === 'CONNECTION_LOST');
  }
}
