import type { Fault } from '../../wire/http/fault.js';
import { NO_FIELDS, type Payload } from '../../wire/http/fields.js';
import { soleValue } from '../../wire/http/response-fields.js';
import { ClientMachine, type ResponseEvent } from '../../wire/http1/client-machine.js';
import type { Failure } from '../errors.js';
import { limitsOf } from '../options.js';
import { publishPhase } from '../phases.js';
import type { ClientRequestStream } from '../stream/stream.js';
import { ClientSession, type DialledSocket, SERVER_CLOSED, type SessionHost, unsendable } from './session.js';

const NO_BYTES = Buffer.alloc(0);

const REQUEST_CANCELLED: Failure = {
  code: 'CANCELLED',
  message: 'A request was given up, which HTTP/1 can do only by closing',
};
const SWITCHED: Failure = { code: 'CLOSED', message: 'The connection has switched to another protocol' };

/**
 * An HTTP/1 or raw session. It carries one stream at a time, because a request pipelined behind a failed one could be
 * neither answered nor safely retried. After a protocol switch, all bytes in both directions belong to that stream.
 */
export class Http1ClientSession extends ClientSession {
  readonly protocol: 'http1' | 'raw';
  readonly isReady = true;
  readonly #machine: ClientMachine;
  #stream: ClientRequestStream | undefined = undefined;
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
    return this.#stream === undefined ? 0 : 1;
  }

  protected get isNeeded(): boolean {
    return this.#stream?.keepsAlive === true;
  }

  streams(): ClientRequestStream[] {
    return this.#stream === undefined ? [] : [this.#stream];
  }

  send(stream: ClientRequestStream): void {
    const { kind, method, path: target, body } = stream.request;
    if (kind === 'raw') {
      this.#switch(stream);
    } else {
      const request = { method, target, headers: stream.headersToSend(), version: this.host.settings.version };
      if (kind === 'http' && stream.outgoing !== undefined) this.#machine.sendHeaders(request);
      else this.#machine.sendRequest(request, (body as Payload | undefined) ?? '');
    }
    this.#stream = stream;
    this.#status = 0;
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
    const stream = this.#stream;
    if (stream === undefined) {
      // A server sends data on an idle connection, such as a 408, only when it is about to close.
      if (!this.#isRaw && (this.#peerEnded || this.#machine.input.size > 0)) this.close(SERVER_CLOSED);
    } else {
      if (!this.#isRaw && !stream.isClosed) this.#read(stream);
      if (this.#isRaw && !stream.isClosed) this.#readRaw(stream);
      if (stream.outgoing !== undefined && !stream.isClosed) this.#write(stream);
      if (this.#stream === stream) this.#conclude(stream);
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
    const stream = this.#stream;
    this.#stream = undefined;
    if (stream !== undefined) this.host.reclaim(stream, failure, false, this.isReused);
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
    stream.processed = 'yes';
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
    } else if (!machine.keepAlive || this.#peerEnded || machine.input.size > 0) {
      this.close(SERVER_CLOSED);
    } else {
      machine.nextExchange();
      this.isReused = true;
    }
  }
}

function switchesAsAsked({ request }: ClientRequestStream, { headers }: ResponseEvent): boolean {
  const asked = request.headers.upgrade?.toString().toLowerCase();
  return asked !== undefined && soleValue(headers.upgrade?.toLowerCase() ?? '') === asked;
}
