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
const NUDGE = Buffer.alloc(8);

/** What an exchange needs of its session. */
export interface ExchangeHost {
  readonly connection: SessionHost;
  readonly machine: ServerMachine<Exchange>;
  /** When the connection last sent a frame of any body. */
  readonly lastSentAt: number;
  /** Has `settle` called before the connection next writes. */
  touch(exchange: Exchange): void;
  /** Has the connection catch up, from outside its turn. */
  advance(): void;
  push(parent: Http2Stream<Exchange>, origin: RequestHead, command: PushCommand): void;
}

/** What an exchange can be waiting for. Each is named for its limit. */
type Phase = 'sendTimeout' | 'bodyTimeout' | 'inactivityTimeout' | 'lingerTimeout';

/**
 * One stream of HTTP/2, between the machine and the stream's handlers. It begins before they do if the connection has
 * no slot free, and outlasts them while their response waits for a window.
 */
export class Exchange implements StreamWire {
  /** The host's own: whether `settle` is due. */
  isTouched = false;
  readonly #host: ExchangeHost;
  readonly #wire: Http2Stream<Exchange>;
  #stream: ServerStream | undefined = undefined;
  /** Defined once the stream has switched to another protocol, which then does its own timing. */
  #tunnel: StreamDuplex<Exchange> | undefined = undefined;
  /** Whether nobody will read any more of the request. */
  #isOver = false;
  /** The body that has arrived ahead of the handlers' `flow`, and its end. */
  #held: ByteQueue | undefined = undefined;
  #heldTrailers: IncomingHeaders | undefined = undefined;
  #bodySize = 0;
  #isSuccess = false;
  #lingersUntil: number | undefined = undefined;
  #owesContinue = false;
  #awaitsRoom = false;
  #phase: Phase | undefined = undefined;
  #since = 0;
  #hasMoved = false;

  constructor(host: ExchangeHost, wire: Http2Stream<Exchange>) {
    this.#host = host;
    this.#wire = wire;
    wire.owner = this;
    host.touch(this);
  }

  /** Less than in HTTP/1, as a connection has many streams. */
  get writeAhead(): number {
    return 64 * 1024;
  }

  get readAhead(): number {
    return this.#host.connection.settings.initialStreamWindowSize;
  }

  /** When the wait that the exchange is in runs out. */
  get due(): number {
    if (this.#phase === undefined || this.#wire.isClosed) return Infinity;
    // A stream whose own window is open only waits its turn, which is no fault while the connection moves.
    const isInLine = this.#phase === 'sendTimeout' && this.#wire.sendWindow > 0;
    const since = isInLine ? Math.max(this.#since, this.#host.lastSentAt) : this.#since;
    return since + (this.#stream?.options ?? this.#host.connection.settings)[this.#phase];
  }

  start(head: RequestHead): void {
    this.#owesContinue = head.expectsContinue;
    this.#stream = this.#host.connection.openStream(this, head);
    this.onMoved();
  }

  /** Answers a request that has not been started. */
  refuse(fault: Fault, target: string): void {
    publishRefusal(fault, this.#host.connection.peer);
    this.#host.connection.refuseEarly(this, fault, this.#wire.method, target);
    this.onEnded();
  }

  onData(data: Buffer, trailers: IncomingHeaders | undefined): void {
    if (this.#tunnel !== undefined) {
      this.#tunnel.receive(data, trailers !== undefined);
      return;
    }
    const stream = this.#stream;
    if (this.#phase !== 'sendTimeout') this.#hasMoved = true;
    this.#host.touch(this);
    // Some clients that have had their answer wait for one more frame before they notice that the stream has closed.
    if (this.#isOver && this.#wire.isClosed) this.#host.machine.sendPing(NUDGE);
    if (this.#isOver) return;
    if (stream !== undefined && this.#held === undefined && data.length <= stream.flow) {
      this.#deliver(stream, data, trailers);
    } else {
      this.#held ??= new ByteQueue();
      this.#held.push(data);
      this.#heldTrailers = trailers;
    }
  }

  onMoved(): void {
    this.#hasMoved = true;
    this.#host.touch(this);
  }

  /** The stream has been closed under the handlers. */
  onClosed(reason: ExitReason): void {
    this.#stream?.abandon(reason);
    this.#tunnel?.destroy();
  }

  /** Does whatever has become possible. While the connection is closing, the rest of a request is not waited for. */
  settle(now: number, isClosing: boolean): void {
    if (this.#tunnel !== undefined) {
      this.#tunnel.onMoved();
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
    if (phase !== this.#phase || this.#hasMoved) this.#since = now;
    this.#phase = phase;
    this.#hasMoved = false;
  }

  /** Ends the wait that has run out. */
  expire(): void {
    if (this.#phase === 'lingerTimeout') {
      this.reset('NO_ERROR');
    } else if (this.#phase === 'sendTimeout') {
      const violation = new Violation('WINDOW_TIMEOUT');
      publishViolation(violation, this.#host.connection.peer);
      this.reset(violation.code);
    } else {
      this.#abort(new Fault(this.#phase === 'bodyTimeout' ? 'BODY_TIMEOUT' : 'INACTIVE'));
    }
  }

  reset(code: ErrorCode): void {
    this.#host.machine.sendReset(this.#wire, code);
    this.onClosed(CLIENT_LEFT);
  }

  inform(status: number, headers: OutgoingHeaders): void {
    this.#host.machine.sendInform(this.#wire, status, headers);
    if (status === 100) this.#owesContinue = false;
    this.onMoved();
  }

  respond(status: number, headers: OutgoingHeaders, body: Payload): void {
    this.#host.machine.sendResponse(this.#wire, status, headers, body, httpDate(Date.now()));
    this.#isSuccess = status < 300;
    this.onMoved();
  }

  begin(status: number, headers: OutgoingHeaders): void {
    // A handler that streams a success may go on to read the body, and by then it is too late to ask for it.
    if (this.#owesContinue && status < 300) this.inform(100, NO_FIELDS);
    this.#host.machine.sendHeaders(this.#wire, status, headers, httpDate(Date.now()));
    this.#isSuccess = status < 300;
    this.onMoved();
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
    this.onMoved();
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
    // What was written before the failure goes first, as far as it can without waiting.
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
      const data = held.size === 0 ? NO_BYTES : held.take(Math.min(Math.ceil(stream.flow), held.uncopied));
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
    // A stream with nothing queued always has room, so that one which is stuck cannot hold up the others.
    if (queued === 0) return true;
    return queued <= maxStreamBufferSize && this.#host.machine.outflow.queued <= maxConnectionBufferSize;
  }

  /**
   * RFC 9113 §8.1 lets a server that has answered stop the request with a reset, but some clients take one that comes
   * with the response for a failure. So the rest is read and dropped if it is short or the answer was a success.
   * Otherwise it gets no more window, and the reset waits for `lingerTimeout`.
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
    // A tunnel has no body that must keep coming.
    const awaitsBody = wire.remote === 'body' && wire.method !== 'CONNECT' && !this.#owesContinue;
    return awaitsBody && stream !== undefined && stream.flow > 0 ? 'bodyTimeout' : 'inactivityTimeout';
  }
}
