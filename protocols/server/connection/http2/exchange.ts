import type { ExitReason } from '../../../../runtime/index.js';
import { shutdown } from '../../../../runtime/internal.js';
import { ByteQueue } from '../../../../transports/socket/byte-queue.js';
import { StreamDuplex } from '../../../common/stream-duplex.js';
import { httpDate } from '../../../wire/http/date.js';
import { Fault } from '../../../wire/http/fault.js';
import { type IncomingHeaders, NO_FIELDS, type OutgoingHeaders, type Payload } from '../../../wire/http/fields.js';
import type { RequestHead } from '../../../wire/http/request-head.js';
import type { ErrorCode } from '../../../wire/http2/frames.js';
import type { ServerMachine } from '../../../wire/http2/server-machine.js';
import type { Http2Stream } from '../../../wire/http2/stream.js';
import { Violation } from '../../../wire/http2/violation.js';
import { WireError } from '../../../wire/wire-error.js';
import type { PushCommand, SwitchCommand } from '../../stream/commands.js';
import { publishRefusal } from '../../stream/events.js';
import type { ServerStream, StreamWire } from '../../stream/server-stream.js';
import type { SessionHost } from '../session.js';
import { CLIENT_LEFT } from '../session.js';
import { publishViolation } from './events.js';

const NO_BYTES = Buffer.alloc(0);
const PING_PAYLOAD = Buffer.alloc(8);

/** What an exchange needs of its session. */
export interface ExchangeHost {
  readonly connection: SessionHost;
  readonly machine: ServerMachine<Exchange>;
  /** When the connection last sent a frame of any body. */
  readonly lastSentAt: number;
  /** Schedules a call of the exchange's `settle` before the connection next writes. */
  touch(exchange: Exchange): void;
  /** Schedules the session's pending work. It can be called from outside the connection's turn. */
  advance(): void;
  push(parent: Http2Stream<Exchange>, origin: RequestHead, command: PushCommand): void;
}

/** What an exchange can be waiting for. Each phase is named after its timeout. */
type Phase = 'sendTimeout' | 'bodyTimeout' | 'inactivityTimeout' | 'lingerTimeout';

/**
 * Connects one HTTP/2 stream in the state machine to its stream handlers. An exchange exists before its handlers if the
 * connection has no free slot, and outlives them while their response waits for flow-control window.
 */
export class Exchange implements StreamWire {
  /** Whether a call of `settle` is scheduled. Only the host uses this field. */
  isTouched = false;
  readonly #host: ExchangeHost;
  readonly #wire: Http2Stream<Exchange>;
  #stream: ServerStream | undefined = undefined;
  /** Defined once the stream has switched to another protocol, which then handles its own timeouts. */
  #tunnel: StreamDuplex<Exchange> | undefined = undefined;
  /** Whether nobody will read any more of the request. */
  #isOver = false;
  /** Body data and trailers that arrived before the handlers' `flow` allowed them. */
  #held: ByteQueue | undefined = undefined;
  #heldTrailers: IncomingHeaders | undefined = undefined;
  #bodySize = 0;
  #isSuccess = false;
  #lingersUntil: number | undefined = undefined;
  #owesContinue = false;
  #awaitsRoom = false;
  #phase: Phase | undefined = undefined;
  #since = 0;
  #hasProgressed = false;

  constructor(host: ExchangeHost, wire: Http2Stream<Exchange>) {
    this.#host = host;
    this.#wire = wire;
    wire.owner = this;
    host.touch(this);
  }

  /** Smaller than in HTTP/1, since a connection has many streams. */
  get writeAhead(): number {
    return 64 * 1024;
  }

  get readAhead(): number {
    return this.#host.connection.settings.initialStreamWindowSize;
  }

  /** The time at which the current phase times out. */
  get due(): number {
    if (this.#phase === undefined || this.#wire.isClosed) return Infinity;
    // A stream whose own window is open is only waiting its turn. It does not time out while the connection sends data.
    const isAwaitingTurn = this.#phase === 'sendTimeout' && this.#wire.sendWindow > 0;
    const since = isAwaitingTurn ? Math.max(this.#since, this.#host.lastSentAt) : this.#since;
    return since + (this.#stream?.options ?? this.#host.connection.settings)[this.#phase];
  }

  start(head: RequestHead): void {
    this.#owesContinue = head.expectsContinue;
    this.#stream = this.#host.connection.openStream(this, head);
    this.onProgress();
  }

  /** Answers a request that has not been started. */
  refuse(fault: Fault, target: string, head?: RequestHead): void {
    publishRefusal(fault, this.#host.connection.peer);
    this.#host.connection.refuseEarly(this, fault, this.#wire.method, target, head);
    this.onEnded();
  }

  onData(data: Buffer, trailers: IncomingHeaders | undefined): void {
    if (this.#tunnel !== undefined) {
      this.#tunnel.receive(data, trailers !== undefined);
      return;
    }
    const stream = this.#stream;
    if (this.#phase !== 'sendTimeout') this.#hasProgressed = true;
    this.#host.touch(this);
    // Some clients that already have their response need one more frame before they notice that the stream has closed.
    if (this.#isOver && this.#wire.isClosed) this.#host.machine.sendPing(PING_PAYLOAD);
    if (this.#isOver) return;
    if (stream !== undefined && this.#held === undefined && data.length <= stream.flow) {
      this.#deliver(stream, data, trailers);
    } else {
      this.#held ??= new ByteQueue();
      this.#held.push(data);
      this.#heldTrailers = trailers;
    }
  }

  onProgress(): void {
    this.#hasProgressed = true;
    this.#host.touch(this);
  }

  /** Called when the stream has closed, possibly while its handlers are still running. */
  onClosed(reason: ExitReason): void {
    this.#stream?.abandon(reason);
    this.#tunnel?.destroy();
  }

  /**
   * Delivers buffered data, wakes a waiting writer and updates the phase. If `isClosing`, the exchange does not wait
   * for the rest of a request that has been answered.
   */
  settle(now: number, isClosing: boolean): void {
    if (this.#tunnel !== undefined) {
      this.#tunnel.onProgress();
      return;
    }
    const stream = this.#stream;
    const wire = this.#wire;
    if (stream !== undefined && this.#held !== undefined) this.#deliverHeld(stream, this.#held);
    if (this.#awaitsRoom && this.#hasRoom()) {
      this.#awaitsRoom = false;
      stream?.post({ type: 'writable' });
    }
    if (wire.isClosed) return;
    const phase = this.#currentPhase();
    if (phase === 'lingerTimeout') this.#skipRest(now, isClosing);
    if (phase !== this.#phase || this.#hasProgressed) this.#since = now;
    this.#phase = phase;
    this.#hasProgressed = false;
  }

  /** Handles the timeout of the current phase. */
  expire(): void {
    if (this.#phase === 'lingerTimeout') {
      this.reset('NO_ERROR');
    } else if (this.#phase === 'sendTimeout') {
      const violation = new Violation('WINDOW_TIMEOUT');
      publishViolation(violation, this.#host.connection.peer);
      this.noteCut('SEND_TIMEOUT');
      this.reset(violation.code);
    } else {
      this.#abort(new Fault(this.#phase === 'bodyTimeout' ? 'BODY_TIMEOUT' : 'INACTIVE'));
    }
  }

  noteCut(reason: string): void {
    this.#stream?.noteCut(reason);
  }

  reset(code: ErrorCode): void {
    this.#host.machine.sendReset(this.#wire, code);
    this.onClosed(CLIENT_LEFT);
  }

  inform(status: number, headers: OutgoingHeaders): void {
    this.#host.machine.sendInform(this.#wire, status, headers);
    if (status === 100) this.#owesContinue = false;
    this.onProgress();
  }

  respond(status: number, headers: OutgoingHeaders, body: Payload): void {
    this.#host.machine.sendResponse(this.#wire, status, headers, body, httpDate(Date.now()));
    this.#isSuccess = status < 300;
    this.onProgress();
  }

  begin(status: number, headers: OutgoingHeaders): void {
    // A handler that streams a success may read the body later, when it is too late to send 100 Continue.
    if (this.#owesContinue && status < 300) this.inform(100, NO_FIELDS);
    this.#host.machine.sendHeaders(this.#wire, status, headers, httpDate(Date.now()));
    this.#isSuccess = status < 300;
    this.onProgress();
  }

  data(data: Payload, fin: boolean): void {
    this.#host.machine.sendData(this.#wire, data, fin);
    this.#host.touch(this);
  }

  trailers(trailers: OutgoingHeaders): void {
    this.#host.machine.sendTrailers(this.#wire, trailers);
    this.#host.touch(this);
  }

  push(stream: ServerStream, command: PushCommand): void {
    this.#host.push(this.#wire, stream.head, command);
  }

  switchProtocol(command: SwitchCommand): number {
    const host = this.#host;
    const wire = this.#wire;
    if (wire.method !== 'CONNECT') throw new WireError('OUT_OF_ORDER', 'In HTTP/2 only CONNECT can switch protocols');
    this.begin(200, command.headers);
    const tunnel = new StreamDuplex(host.machine, wire, () => {
      host.touch(this);
      host.advance();
    });
    tunnel.receive(Buffer.concat([command.unread ?? NO_BYTES, this.#held?.take() ?? NO_BYTES]), wire.remote === 'done');
    this.#tunnel = tunnel;
    this.#stream = undefined;
    this.#phase = undefined;
    host.connection.openTunnel(command, tunnel);
    return 200;
  }

  onOptions(): void {
    this.onProgress();
  }

  flow(size: number): void {
    this.#host.machine.want(this.#wire, size);
    this.#host.touch(this);
  }

  awaitWritable(): void {
    this.#awaitsRoom = true;
    this.#host.touch(this);
  }

  cut(): void {
    const { machine } = this.#host;
    // Data written before the failure is sent ahead of the reset, as far as it can be without waiting.
    machine.sendQueuedOf(this.#wire);
    machine.sendReset(this.#wire, 'INTERNAL_ERROR');
    this.#host.touch(this);
  }

  onEnded(): void {
    if (this.#tunnel !== undefined) return;
    this.#isOver = true;
    this.#held = undefined;
    this.#wire.demand = 0;
    if (!this.#wire.isClosed) this.#host.touch(this);
  }

  #deliverHeld(stream: ServerStream, held: ByteQueue): void {
    while (this.#held === held && (stream.flow > 0 || held.size === 0)) {
      const data = held.size === 0 ? NO_BYTES : held.take(Math.min(Math.ceil(stream.flow), held.cheapTakeSize));
      if (held.size === 0) this.#held = undefined;
      this.#deliver(stream, data, held.size === 0 ? this.#heldTrailers : undefined);
    }
  }

  #deliver(stream: ServerStream, data: Buffer, trailers: IncomingHeaders | undefined): void {
    this.#bodySize += data.length;
    this.#owesContinue = false;
    const isTooLarge = this.#bodySize > this.#host.connection.settings.maxBodySize && this.#wire.method !== 'CONNECT';
    if (isTooLarge) this.#abort(new Fault('BODY_TOO_LARGE'));
    else if (!stream.bodyArrived) stream.data(data, trailers);
  }

  #abort(fault: Fault): void {
    publishRefusal(fault, this.#host.connection.peer);
    if (this.#stream === undefined) this.reset('REFUSED_STREAM');
    else this.#stream.refuse(shutdown(fault.code), fault);
  }

  #hasRoom(): boolean {
    const { queued } = this.#wire;
    const { maxStreamBufferSize, maxConnectionBufferSize } = this.#host.connection.settings;
    // A stream with nothing queued always has room, so that a stalled stream cannot block the others.
    if (queued === 0) return true;
    return queued <= maxStreamBufferSize && this.#host.machine.outflow.queued <= maxConnectionBufferSize;
  }

  /**
   * Deals with the rest of a request that has been answered. RFC 9113 §8.1 lets the server reset the stream, but some
   * clients treat a reset that arrives with the response as a failure. So the rest is read and discarded if it is short
   * or the response was a success. Otherwise the stream gets no more window, and is reset after `lingerTimeout`.
   */
  #skipRest(now: number, isClosing: boolean): void {
    const wire = this.#wire;
    if (this.#lingersUntil === undefined) {
      const { maxSkipBodyLength, maxBodySize, maxLingerTime } = this.#host.connection.settings;
      const room = this.#isSuccess ? maxBodySize - this.#bodySize : maxSkipBodyLength;
      this.#lingersUntil = now + maxLingerTime;
      if ((wire.remoteLeft ?? 0) <= room) this.#host.machine.discard(wire, wire.remoteLeft ?? room);
    }
    if (isClosing || now > this.#lingersUntil) this.reset('NO_ERROR');
  }

  #currentPhase(): Phase {
    const wire = this.#wire;
    const stream = this.#stream;
    if (wire.queued > 0) return 'sendTimeout';
    if (this.#isOver) return 'lingerTimeout';
    // A tunnel may stay silent, so `bodyTimeout` does not apply to CONNECT.
    const awaitsBody = wire.remote === 'body' && wire.method !== 'CONNECT' && !this.#owesContinue;
    return awaitsBody && stream !== undefined && stream.flow > 0 ? 'bodyTimeout' : 'inactivityTimeout';
  }
}
