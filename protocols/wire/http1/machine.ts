import { Fault } from '../http/fault.js';
import type { OutgoingHeaders, Payload } from '../http/fields.js';
import type { Output } from '../http/output.js';
import { WireError } from '../wire-error.js';
import { type BodyEvent, BodyReader } from './body-reader.js';
import { FieldReader } from './field-reader.js';
import type { Framing } from './framing.js';
import { Input, isWhole } from './input.js';
import type { Http1Limits } from './limits.js';
import { Writer } from './writer.js';

/**
 * What both ends of an HTTP/1 connection share. Bytes go in by `receive` and events come out by `next`; commands go in
 * by the `send` methods and bytes come out through an `Output`. There is no socket and no clock.
 *
 * - One exchange at a time. Once the remote message is done, `next` gives nothing until `nextExchange`, however much
 *   has been pipelined behind it.
 * - The events depend on the bytes alone, never on how they were split.
 * - After a fault nothing more is parsed, and the connection cannot be kept alive.
 * - `keepAlive` only ever turns false.
 */
export abstract class Machine<HeadEvent> {
  /** How far the peer is through its message. `idle` means that not a byte of it has been read. */
  remote: 'idle' | 'head' | 'body' | 'done' | 'failed' = 'idle';
  /** How far we are through ours. */
  local: 'idle' | 'body' | 'done' = 'idle';
  /** Whether another exchange may follow this one. Set it to false to make this one the last. */
  keepAlive = true;
  readonly input = new Input();
  protected readonly limits: Http1Limits;
  protected readonly writer: Writer;
  #inputEnded = false;
  #emptyLines = 0;
  #fields: FieldReader | undefined = undefined;
  #body: BodyReader | undefined = undefined;

  constructor(limits: Http1Limits, output: Output) {
    this.limits = limits;
    this.writer = new Writer(output);
  }

  /** Refuses a start line by its first byte, so that what is not HTTP need not send a line end to be told so. */
  protected abstract mayBeginWith(byte: number): boolean;
  /** Takes a start line with its line end. Throws a `Fault`. */
  protected abstract onStartLine(line: string): void;
  /** Takes the headers, and calls `expectBody` unless the message is an interim one. Throws a `Fault`. */
  protected abstract onHeaders(block: FieldReader): HeadEvent;

  /** The bytes of the remote body yet to be read, if that is known. */
  get remoteRemaining(): number | undefined {
    return this.remote === 'body' ? this.#body?.remaining : 0;
  }

  /** Whether our body ends with the connection, so that a plain close would pass for its end. */
  get isCloseDelimited(): boolean {
    return this.writer.isCloseDelimited;
  }

  receive(bytes: Buffer): void {
    if (this.remote !== 'failed') this.input.push(bytes);
  }

  /** The peer has closed its side. What it sent before is still parsed. */
  receiveEnd(): void {
    this.#inputEnded = true;
  }

  /** The next event, or undefined when more input is needed or the remote message is done. */
  next(): HeadEvent | BodyEvent | Fault | undefined {
    if (this.remote === 'done' || this.remote === 'failed') return undefined;
    try {
      const event = this.remote === 'body' ? this.#readBody() : this.#readHead();
      if (event === undefined && this.#inputEnded && this.remote !== 'idle') throw new Fault('TRUNCATED');
      return event;
    } catch (fault) {
      if (!(fault instanceof Fault)) throw fault;
      this.fail();
      return fault;
    }
  }

  /** Gives up on the remote message. */
  fail(): void {
    this.remote = 'failed';
    this.keepAlive = false;
  }

  /** Sends a piece of the body. Throws if it does not fit a declared length. */
  sendData(payload: Payload, last: boolean): void {
    this.expectLocal('body');
    this.writer.data(payload, last);
    if (last) this.local = 'done';
  }

  /** Ends the body with trailers. */
  sendTrailers(trailers: OutgoingHeaders): void {
    this.expectLocal('body');
    this.writer.trailers(trailers);
    this.local = 'done';
  }

  /** Begins the next exchange, once both messages are done. */
  nextExchange(): void {
    if (this.local !== 'done' || this.remote !== 'done' || !this.keepAlive) {
      throw new WireError('OUT_OF_ORDER', 'The exchange is unfinished, or was the last on this connection');
    }
    this.local = 'idle';
    this.remote = 'idle';
    this.#emptyLines = 0;
  }

  protected expectBody(framing: Framing): void {
    this.remote = framing === 0 ? 'done' : 'body';
    this.#body = framing === 0 ? undefined : new BodyReader(framing, this.limits);
    if (framing === 'close') this.keepAlive = false;
  }

  protected expectLocal(state: 'idle' | 'body'): void {
    if (this.local === state) return;
    const fault =
      state === 'idle' ? 'A head has been sent already' : 'No body is open: send a head first, and end once';
    throw new WireError('OUT_OF_ORDER', fault);
  }

  #readHead(): HeadEvent | undefined {
    if (this.#fields === undefined && !this.#readStartLine()) return undefined;
    const fields = this.#fields;
    if (!fields?.read(this.input)) return undefined;
    this.#fields = undefined;
    return this.onHeaders(fields);
  }

  #readStartLine(): boolean {
    const { input, limits } = this;
    for (let byte = input.peek(); byte !== undefined; byte = input.peek()) {
      if (!input.isMidLine && byte !== 0x0d && !this.mayBeginWith(byte)) throw new Fault('MALFORMED_START_LINE');
      this.remote = 'head';
      const line = input.readLine(limits.maxRequestLineLength + 2);
      if (line === undefined) return false;
      if (line !== '\r\n') {
        if (!isWhole(line)) throw new Fault('START_LINE_TOO_LONG');
        this.onStartLine(line);
        this.#fields = new FieldReader(limits);
        return true;
      }
      // RFC 9112 §2.2: some clients end a body with a line end too many. It begins no message.
      if (++this.#emptyLines > limits.maxEmptyLines) throw new Fault('TOO_MANY_EMPTY_LINES');
      this.remote = 'idle';
    }
    return false;
  }

  #readBody(): BodyEvent | undefined {
    const event = this.#body?.read(this.input, this.#inputEnded);
    if (event?.type === 'end') {
      this.remote = 'done';
      this.#body = undefined;
    }
    return event;
  }
}
