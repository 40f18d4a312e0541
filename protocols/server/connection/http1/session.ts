import { shutdown } from '../../../../runtime/internal.js';
import type { OwnedSocket } from '../../../../transports/socket/socket.js';
import { httpDate } from '../../../wire/http/date.js';
import { Fault } from '../../../wire/http/fault.js';
import type { IncomingHeaders, OutgoingHeaders, Payload } from '../../../wire/http/fields.js';
import { HTTP2_LINE, type RequestEvent, ServerMachine } from '../../../wire/http1/server-machine.js';
import { upgradeSettings } from '../../../wire/http2/upgrade.js';
import { WireError } from '../../../wire/wire-error.js';
import type { SwitchCommand } from '../../stream/commands.js';
import { publishRefusal } from '../../stream/events.js';
import type { ServerStream, StreamWire } from '../../stream/server-stream.js';
import type { SessionHost } from '../session.js';
import { CLIENT_LEFT, type ServerSession } from '../session.js';
import { copyOut } from './copy-out.js';
import { type Phase, PhaseTimer } from './timers.js';

/** Reading pauses while this many bytes, or this many separate reads, are buffered behind the current request. */
const READ_AHEAD = 64 * 1024;
const READ_AHEAD_PIECES = 64;

/** A client in the middle of an upload is sure to send more, so `lingerTimeout` is multiplied by this factor. */
const UPLOAD_LINGER_FACTOR = 5;

const NO_BYTES = Buffer.alloc(0);

/**
 * HTTP/1.1 and 1.0 on a server's connection. The session drives the state machine, and decides when to read, wait and
 * close. Requests are served one at a time. The next request begins once the previous request and its response are both
 * complete, even if the previous handler is still running.
 */
export class Http1ServerSession implements ServerSession, StreamWire {
  readonly readAhead = Infinity;
  /** Large enough for four 64 KiB pieces to be written in one system call. */
  readonly writeAhead = 256 * 1024;
  readonly #connection: SessionHost;
  readonly #socket: OwnedSocket;
  readonly #machine: ServerMachine;
  readonly #timer: PhaseTimer;
  /** The stream whose request or response is being transferred. */
  #stream: ServerStream | undefined = undefined;
  #bodySize = 0;
  #skipped = 0;
  #reading = false;
  #requests = 0;
  /** Whether another protocol has taken the connection over. */
  #hasSwitched = false;
  #isMidUpload = false;
  #peerEnded = false;
  #awaitsSocket = false;
  #streamAwaitsSocket = false;
  /**
   * During a drain, pipelined requests are accepted until the time `until` has passed and input is read up to `mark`.
   */
  #drain: { readonly until: number; readonly mark: number } | undefined = undefined;

  constructor(connection: SessionHost) {
    const { socket, settings } = connection;
    this.#connection = connection;
    this.#socket = socket;
    socket.shareReadBuffer(copyOut);
    this.#machine = new ServerMachine(settings, socket);
    this.#machine.transformHeaderNames(settings.transformHeaderName);
    this.#timer = new PhaseTimer(this.#onTimerFired.bind(this));
  }

  receive(data: Buffer): void {
    this.#machine.receive(data);
  }

  receiveEnd(): void {
    this.#peerEnded = true;
    this.#machine.receiveEnd();
  }

  drain(idleGrace: number): void {
    const { input } = this.#machine;
    this.#drain = { until: performance.now() + idleGrace, mark: input.consumed + input.size };
    this.#timer.idleGrace = idleGrace;
  }

  stop(): void {
    this.#machine.keepAlive = false;
    if (this.#stream === undefined) this.#close(false);
  }

  advance(): void {
    while (this.#isActive && this.#step());
    if (!this.#isActive) return;
    const { input } = this.#machine;
    const reading = input.size < READ_AHEAD && input.pieces < READ_AHEAD_PIECES;
    if (reading !== this.#reading) this.#socket.setActive(reading);
    this.#reading = reading;
    if (this.#socket.isCongested) this.#awaitSocket();
    this.#timer.enter(this.#phase(), this.#stream?.options ?? this.#connection.settings);
  }

  [Symbol.dispose](): void {
    this.#timer[Symbol.dispose]();
    if (this.#needsReset) this.#socket.cut(true);
  }

  inform(status: number, headers: OutgoingHeaders): void {
    this.#timer.progress();
    this.#machine.sendInform(status, headers);
  }

  respond(status: number, headers: OutgoingHeaders, body: Payload): void {
    const machine = this.#machine;
    // Do not offer keep-alive if the rest of the request body may be too long to skip.
    if (machine.remote === 'body' && !this.#canSkip(machine.remoteRemaining ?? Infinity)) machine.keepAlive = false;
    this.#beforeHead();
    machine.sendResponse(status, headers, body, httpDate(Date.now()));
  }

  begin(status: number, headers: OutgoingHeaders): void {
    // A handler that streams a success may read the body later, when it is too late to send 100 Continue.
    if (this.#machine.owesContinue && status < 300) this.#machine.sendInform(100, {});
    this.#beforeHead();
    this.#machine.sendHeaders(status, headers, httpDate(Date.now()));
  }

  data(data: Payload, fin: boolean): void {
    this.#timer.progress();
    this.#machine.sendData(data, fin);
  }

  trailers(trailers: OutgoingHeaders): void {
    this.#timer.progress();
    this.#machine.sendTrailers(trailers);
  }

  awaitWritable(stream: ServerStream): void {
    if (this.#socket.isCongested) this.#streamAwaitsSocket = true;
    else stream.post({ type: 'writable' });
  }

  cut(): void {
    this.#close(true);
  }

  switchProtocol(command: SwitchCommand): number {
    const machine = this.#machine;
    if (machine.remote !== 'done')
      throw new WireError('OUT_OF_ORDER', "Read the request's body before switching protocols");
    machine.switchProtocols(command.headers);
    this.#retire();
    this.#connection.handOver(command, machine.input.readRest());
    return 101;
  }

  onOptions(): void {
    this.#timer.progress();
  }

  // HTTP/1 has no push, and the session reads a stream's `flow` and `ended` when it needs them.
  push(): void {}
  flow(): void {}
  onEnded(): void {}

  get #isActive(): boolean {
    return this.#socket.state === 'open' && !this.#hasSwitched;
  }

  /** Takes one step through the exchange, and returns false if there is none to take. */
  #step(): boolean {
    const machine = this.#machine;
    const stream = this.#stream;
    if (stream === undefined) {
      if (this.#isHeldBack()) return false;
    } else if (machine.remote === 'done') {
      return machine.local === 'done' && this.#finishExchange();
    } else if (stream.ended) {
      if (!machine.keepAlive || !this.#canSkip(machine.remoteRemaining ?? 0)) return this.#close(true);
    } else if (stream.flow <= 0 && machine.remoteRemaining !== 0) {
      return false;
    }

    const event = machine.next();
    if (event === undefined) return this.#peerEnded && this.#close(false);
    this.#timer.progress();
    if (event.type === 'request') this.#onRequest(event);
    else if (event.type === 'data') this.#onBody(event.data);
    else if (event.type === 'end') this.#onBody(NO_BYTES, event.trailers);
    else this.#onFault(event);
    return true;
  }

  /** The next request waits while the client is not reading its responses, or has too many handlers still running. */
  #isHeldBack(): boolean {
    return this.#socket.isCongested || this.#connection.isFull;
  }

  #onRequest(head: RequestEvent): void {
    if (head.headers.upgrade !== undefined && this.#upgrade(head)) return;
    if (++this.#requests >= this.#connection.settings.maxKeepalive) this.#machine.keepAlive = false;
    this.#isMidUpload = head.bodyLength !== 0;
    this.#bodySize = 0;
    this.#skipped = 0;
    if ((head.bodyLength ?? 0) > this.#connection.settings.maxBodySize) this.#refuse(new Fault('BODY_TOO_LARGE'), head);
    else this.#stream = this.#connection.openStream(this, head);
  }

  #onBody(data: Buffer, trailers?: IncomingHeaders): void {
    this.#isMidUpload = trailers === undefined;
    this.#bodySize += data.length;
    if (this.#stream?.ended) this.#skipped += data.length;
    else if (this.#bodySize > this.#connection.settings.maxBodySize) this.#refuse(new Fault('BODY_TOO_LARGE'));
    else this.#stream?.data(data, trailers);
  }

  #canSkip(remaining: number): boolean {
    return this.#skipped + remaining <= this.#connection.settings.maxSkipBodyLength;
  }

  #finishExchange(): boolean {
    if (!this.#machine.keepAlive) return this.#close(true);
    this.#machine.nextExchange();
    this.#stream = undefined;
    return true;
  }

  /** During a drain, marks a response as the connection's last unless a pipelined request is still to be served. */
  #beforeHead(): void {
    this.#timer.progress();
    const drain = this.#drain;
    if (drain === undefined) return;
    const { input, remoteRemaining } = this.#machine;
    const another = input.size > (remoteRemaining ?? Infinity);
    if (!another || (input.consumed >= drain.mark && performance.now() >= drain.until)) this.#machine.keepAlive = false;
  }

  #onFault(fault: Fault): void {
    const { input } = this.#machine;
    const isPreface = fault.code === 'HTTP2_PREFACE' && input.consumed === HTTP2_LINE.length && this.#maySwitch;
    if (isPreface) this.#switchToHttp2(Buffer.concat([Buffer.from(HTTP2_LINE), input.readRest()]));
    else this.#refuse(fault);
  }

  #refuse(fault: Fault, head?: RequestEvent): void {
    const machine = this.#machine;
    machine.fail();
    const left = fault.code === 'TRUNCATED';
    if (!left) publishRefusal(fault, this.#connection.peer);
    if (this.#stream === undefined) this.#connection.refuseEarly(this, fault, machine.method, machine.target, head);
    else this.#stream.refuse(left ? CLIENT_LEFT : shutdown(fault.code), fault);
    this.#close(true);
  }

  get #maySwitch(): boolean {
    // RFC 9113 §3.3: over TLS, only ALPN leads to HTTP/2.
    return this.#socket.tls === undefined && this.#connection.settings.protocols.includes('http2');
  }

  /** Switches to HTTP/2 if the request asks for h2c and the upgrade is allowed. Returns whether it switched. */
  #upgrade(head: RequestEvent): boolean {
    const machine = this.#machine;
    const mayUpgrade = this.#maySwitch && this.#connection.settings.h2cUpgrade && this.#drain === undefined;
    const settings = mayUpgrade && machine.keepAlive ? upgradeSettings(head) : undefined;
    if (settings === undefined) return false;
    machine.switchProtocols({ upgrade: 'h2c' });
    this.#switchToHttp2(machine.input.readRest(), { head, settings });
    return true;
  }

  #switchToHttp2(unread: Buffer, upgrade?: { head: RequestEvent; settings: Buffer }): void {
    this.#retire();
    this.#connection.switchToHttp2(unread, upgrade);
  }

  #retire(): void {
    this.#hasSwitched = true;
    this.#timer[Symbol.dispose]();
  }

  /**
   * Whether the client will send nothing more. A client that has asked to close sends no further request
   * (RFC 9112 §9.6), but some clients add a line ending after a body.
   */
  get #expectsNoMoreInput(): boolean {
    const head = this.#stream?.head;
    return head?.bodyLength === 0 && this.#machine.peerWillClose && this.#machine.input.size === 0;
  }

  /**
   * A client detects a truncated body from its length or chunks. If the body has neither, only a TCP reset shows it.
   */
  get #needsReset(): boolean {
    return this.#machine.local === 'body' && this.#machine.isCloseDelimited;
  }

  #close(linger: boolean): false {
    this.#timer[Symbol.dispose]();
    if (this.#needsReset) this.#socket.cut(true);
    const factor = this.#isMidUpload ? UPLOAD_LINGER_FACTOR : 1;
    if (linger && this.#expectsNoMoreInput) this.#socket.beginClose('needless');
    else this.#socket.beginClose(linger ? this.#connection.settings.lingerTimeout * factor : 0);
    return false;
  }

  #awaitSocket(): void {
    if (this.#awaitsSocket) return;
    this.#awaitsSocket = true;
    this.#socket.whenSent(
      this.#connection.deferred(() => {
        this.#awaitsSocket = false;
        this.#timer.progress();
        const stream = this.#streamAwaitsSocket ? this.#stream : undefined;
        this.#streamAwaitsSocket = false;
        if (stream !== undefined) this.awaitWritable(stream);
      }),
    );
  }

  #phase(): Phase {
    const machine = this.#machine;
    const stream = this.#stream;
    if (this.#socket.isCongested) return 'sending';
    if (stream === undefined) {
      if (this.#isHeldBack()) return 'inactivityTimeout';
      if (machine.remote === 'head') return 'requestTimeout';
      if (this.#drain !== undefined) return 'idleGrace';
      return this.#requests > 0 ? 'idleTimeout' : 'requestTimeout';
    }
    if (this.#peerEnded) return 'halfCloseTimeout';
    const awaitsBody = machine.remote === 'body' && !machine.owesContinue && (stream.ended || stream.flow > 0);
    return awaitsBody ? 'bodyTimeout' : 'inactivityTimeout';
  }

  #onTimerFired(): void {
    this.#connection.defer(() => this.#onTimeout());
  }

  #onTimeout(): void {
    if (!this.#timer.hasExpired || !this.#isActive) return;
    const { phase } = this.#timer;
    if (phase === 'bodyTimeout') this.#refuse(new Fault('BODY_TIMEOUT'));
    else if (phase === 'inactivityTimeout') this.#refuse(new Fault('INACTIVE'));
    else if (this.#machine.remote === 'head') this.#refuse(new Fault('HEAD_TIMEOUT'));
    else if (this.#stream?.response === 'open') this.cut();
    else this.#close(phase === 'idleGrace' && this.#requests > 0);
  }
}
