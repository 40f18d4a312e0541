import type { Fault } from '../../wire/http/fault.js';
import { NO_FIELDS, type Payload } from '../../wire/http/fields.js';
import { soleValue } from '../../wire/http/response-fields.js';
import { ClientMachine, type ResponseEvent } from '../../wire/http1/client-machine.js';
import type { Failure } from '../errors.js';
import { limitsOf } from '../options.js';
import { publishPhase } from '../phases.js';
import type { ClientRequestStream } from '../stream/stream.js';
import { mayBeFollowed, mayFollow } from './pipelining.js';
import { ClientSession, type DialledSocket, SERVER_CLOSED, type SessionHost, unsendable } from './session.js';

const NO_BYTES = Buffer.alloc(0);

const REQUEST_CANCELLED: Failure = {
  code: 'CANCELLED',
  message: 'A request was given up, which HTTP/1 can do only by closing',
};
const SURPLUS_FAULTS = new Set<Fault['code']>(['MALFORMED_START_LINE', 'START_LINE_TOO_LONG']);
const SWITCHED: Failure = { code: 'CLOSED', message: 'The connection has switched to another protocol' };

/**
 * An HTTP/1 or raw session. It reads the response of one stream at a time, and may have pipelined others behind it.
 * After a protocol switch, all bytes in both directions belong to the one stream.
 */
export class Http1ClientSession extends ClientSession {
  readonly protocol: 'http1' | 'raw';
  readonly isReady = true;
  readonly #machine: ClientMachine;
  #stream: ClientRequestStream | undefined = undefined;
  /** The streams sent behind `#stream`, oldest first. A cancelled one keeps its place, since its response will come. */
  readonly #pipelined: ClientRequestStream[] = [];
  /** Whether `#stream` was sent before the previous response had ended. */
  #hasFollowed = false;
  #isRaw: boolean;
  #status = 0;
  #peerEnded = false;
  #hasEnded = false;

  constructor(host: SessionHost, dialled: DialledSocket, protocol: 'http1' | 'raw') {
    super(host, dialled);
    this.protocol = protocol;
    this.#isRaw = protocol === 'raw';
    this.#machine = new ClientMachine(limitsOf(host.settings), dialled.socket);
    this.#machine.transformName = host.settings.transformHeaderName;
  }

  get capacity(): number {
    return this.#stream === undefined && this.isUsable ? 1 : 0;
  }

  get size(): number {
    return this.#stream === undefined ? 0 : 1 + this.#pipelined.length;
  }

  override get hasPipelined(): boolean {
    return this.#pipelined.length > 0;
  }

  protected get isNeeded(): boolean {
    return this.#stream?.keepsAlive === true;
  }

  streams(): ClientRequestStream[] {
    return [...this.receivers(), ...this.#pipelined.filter(({ isClosed }) => !isClosed)];
  }

  override receivers(): ClientRequestStream[] {
    return this.#stream === undefined ? [] : [this.#stream];
  }

  override canPipeline(streams: readonly ClientRequestStream[]): boolean {
    const { pipelining, version } = this.host.settings;
    if (this.size + streams.length > pipelining || version !== 'HTTP/1.1' || !this.isUsable) return false;
    if (!this.#machine.keepAlive || this.#peerEnded || this.socket.isCongested) return false;
    if (this.#stream?.incoming.isFull || this.#stream?.isClosed) return false;
    let ahead = this.#pipelined.at(-1) ?? this.#stream;
    for (const stream of streams) {
      if (ahead !== undefined && !(mayBeFollowed(ahead) && mayFollow(stream))) return false;
      ahead = stream;
    }
    return true;
  }

  override retire(failure: Failure): void {
    super.retire(failure);
    // The responses to the pipelined requests are still to come, so nothing after the current one may be read.
    this.#machine.keepAlive = false;
    this.#giveBack(this.#pipelined.splice(0), failure);
  }

  send(stream: ClientRequestStream): void {
    const { kind, method, path: target, body } = stream.request;
    const current = this.#stream;
    if (kind === 'raw') {
      this.#switch(stream);
    } else {
      const request = { method, target, headers: stream.headersToSend(), version: this.host.settings.version };
      if (current !== undefined) this.#machine.sendPipelined(request, body as Payload);
      else if (kind === 'http' && stream.outgoing !== undefined) this.#machine.sendHeaders(request);
      else this.#machine.sendRequest(request, (body as Payload | undefined) ?? '');
    }
    if (current === undefined) {
      this.#begin(stream, false);
    } else {
      current.isPipelined = true;
      stream.isPipelined = true;
      this.#pipelined.push(stream);
    }
    stream.onSent();
  }

  receive(data: Buffer): void {
    this.#machine.receive(data);
  }

  receiveEnd(): void {
    this.#peerEnded = true;
    this.#machine.receiveEnd();
  }

  advance(): void {
    // A server sends data on an idle connection, such as a 408, only when it is about to close.
    if (this.#stream === undefined && !this.#isRaw && (this.#peerEnded || this.#machine.input.size > 0)) {
      this.close(SERVER_CLOSED);
    }
    for (let stream = this.#stream; stream !== undefined; stream = this.#stream) {
      if (!this.#isRaw && !stream.isClosed) this.#read(stream);
      if (this.#isRaw && !stream.isClosed) this.#readRaw(stream);
      if (stream.outgoing !== undefined && !stream.isClosed) this.#write(stream);
      if (this.#stream === stream) this.#conclude(stream);
      if (this.#stream === stream) break;
    }
    this.settle(this.#machine.input.size === 0 || this.#stream?.incoming.isFull === false);
  }

  /** Bytes that arrived before the close are still delivered to the stream, even if its buffer is full. */
  override close(failure: Failure): void {
    const stream = this.#stream;
    if (this.isClosed && stream !== undefined && !stream.isClosed && this.spent !== failure) {
      this.spent = failure;
      if (!this.#isRaw) this.#read(stream, true);
      if (this.#isRaw) this.#readRaw(stream, true);
    }
    super.close(failure);
  }

  protected abandon(failure: Failure): void {
    const streams = [...this.receivers(), ...this.#pipelined.splice(0)];
    this.#stream = undefined;
    this.#giveBack(streams, failure);
  }

  #giveBack(streams: readonly ClientRequestStream[], failure: Failure): void {
    for (const stream of streams) this.host.reclaim(stream, failure, false, this.isReused);
  }

  #begin(stream: ClientRequestStream, hasFollowed: boolean): void {
    this.#stream = stream;
    this.#hasFollowed = hasFollowed;
    this.#status = 0;
    stream.lastActiveAt = this.host.now;
  }

  #read(stream: ClientRequestStream, regardless = false): void {
    const machine = this.#machine;
    const { incoming } = stream;
    while (!this.#isRaw && (regardless || machine.remote !== 'body' || !incoming.isFull)) {
      const event = machine.next();
      if (event === undefined) break;
      if (event.type !== 'inform') stream.lastActiveAt = this.host.now;
      if (event.type === 'fault') this.#onFault(stream, event);
      else if (event.type === 'inform') incoming.inform(event);
      else if (event.type === 'end') incoming.data(NO_BYTES, event.trailers);
      else if (event.type !== 'data') this.#onHead(stream, event);
      // When the length is declared, the last chunk also carries the end of the body.
      else incoming.data(event.data, machine.remoteRemaining === 0 && machine.next() ? NO_FIELDS : undefined);
    }
    if (this.#peerEnded && machine.remote === 'idle') this.close(SERVER_CLOSED);
  }

  #onHead(stream: ClientRequestStream, head: ResponseEvent): void {
    const { kind } = stream.request;
    const { status } = head;
    stream.onHead(head);
    this.#status = status;
    this.hasServed = true;
    if (status === 101 && !switchesAsAsked(stream, head)) {
      this.close({ code: 'PROTOCOL_ERROR', message: 'The server switched to a protocol that was not asked for' });
    } else if (status === 101 || (kind === 'tunnel' && status < 300)) {
      stream.incoming.upgrade(head);
      this.#switch(stream);
    } else {
      if (kind !== 'http') stream.outgoing?.stop();
      stream.incoming.respond(head, head.bodyLength === 0);
    }
  }

  #onFault(stream: ClientRequestStream, { code, message, limit }: Fault): void {
    // What is no status line may be the surplus of the previous response, and then this request has had no answer.
    const isSurplus = this.#hasFollowed && this.#status === 0 && SURPLUS_FAULTS.has(code);
    if (!isSurplus) stream.processed = 'yes';
    if (code === 'TRUNCATED')
      this.close({ ...SERVER_CLOSED, message: 'The server closed before the response was whole' });
    else
      this.close({
        code: 'PROTOCOL_ERROR',
        message: `The response is at fault: ${message}${limit ? ` (${limit})` : ''}`,
      });
  }

  #switch(stream: ClientRequestStream): void {
    this.#isRaw = true;
    this.spent = SWITCHED;
    stream.processed = 'yes';
  }

  #readRaw(stream: ClientRequestStream, regardless = false): void {
    const { input } = this.#machine;
    const { incoming } = stream;
    while (input.size > 0 && (regardless || !incoming.isFull)) {
      stream.lastActiveAt = this.host.now;
      incoming.data(input.readBytes(Infinity) as Buffer);
    }
    if (this.#peerEnded && input.size === 0 && !incoming.hasArrived) incoming.data(NO_BYTES, NO_FIELDS);
  }

  #write(stream: ClientRequestStream): void {
    const { outgoing } = stream;
    const machine = this.#machine;
    const isOpen = this.#isRaw ? !this.#hasEnded : machine.local === 'body';
    if (outgoing === undefined || !isOpen || this.socket.isCongested || this.isClosed) return;
    try {
      for (const piece of outgoing.take()) {
        stream.lastActiveAt = this.host.now;
        if (this.#isRaw) this.socket.write(piece);
        else machine.sendData(piece, false);
      }
      if (outgoing.trailers === undefined) return;
      if (this.#isRaw) this.socket.shutdown();
      else machine.sendTrailers(outgoing.trailers);
      this.#hasEnded = this.#isRaw;
      publishPhase(this.host, 'request_end', stream);
    } catch (error) {
      stream.fail(unsendable(error));
    }
  }

  #conclude(stream: ClientRequestStream): void {
    const machine = this.#machine;
    // After a 2xx the server may still want the rest of the request. After a status of 300 or more it does not.
    const isSent = this.#isRaw ? this.#hasEnded : machine.local === 'done';
    const isWanted = this.#isRaw || (this.#status < 300 && !this.#peerEnded);
    const isFlushing = this.socket.unsent > 0 && isWanted && !machine.keepAlive;
    if (isFlushing) this.awaitSocket();
    if (!stream.isClosed && (!stream.incoming.hasArrived || (isWanted && (!isSent || isFlushing)))) return;
    this.#stream = undefined;
    stream.close();
    if (this.#isRaw || machine.remote !== 'done' || !isSent) {
      this.close(REQUEST_CANCELLED);
    } else if (!machine.keepAlive || (!this.hasPipelined && (this.#peerEnded || machine.input.size > 0))) {
      this.close(SERVER_CLOSED);
    } else {
      machine.nextExchange();
      this.isReused = true;
      const next = this.#pipelined.shift();
      if (next !== undefined) this.#begin(next, true);
    }
  }
}

function switchesAsAsked({ request }: ClientRequestStream, { headers }: ResponseEvent): boolean {
  const asked = request.headers.upgrade?.toString().toLowerCase();
  return asked !== undefined && soleValue(headers.upgrade?.toLowerCase() ?? '') === asked;
}
