import { Fault } from '../http/fault.js';
import type { OutgoingHeaders, Payload } from '../http/fields.js';
import type { Output } from '../http/output.js';
import { WireError } from '../wire-error.js';
import { type BodyEvent, BodyReader } from './body-reader.js';
import type { FieldReader } from './field-reader.js';
import type { Framing } from './framing.js';
import { type Grammar, REQUEST_GRAMMAR } from './grammar.js';
import { Input, isWhole } from './input.js';
import type { Http1Limits } from './limits.js';
import { Writer } from './writer.js';

/**
 * The state machine shared by the client and server sides of an HTTP/1 connection. Pass received bytes to `receive`,
 * and pull events from `next`. The `send` methods write bytes to an `Output`. The machine uses no socket and no clock.
 *
 * - It handles one exchange at a time. Once the remote message is done, `next` returns nothing until `nextExchange` is
 *   called, even if more messages have been pipelined.
 * - The events depend only on the bytes, not on how they were split into chunks.
 * - After a fault nothing more is parsed, and the connection cannot be kept alive.
 * - `keepAlive` can change from true to false, but never back.
 */
export abstract class Machine<HeadEvent> {
  /** The progress of the peer's message. `idle` means that none of it has been read. */
  remote: 'idle' | 'head' | 'body' | 'done' | 'failed' = 'idle';
  /** The progress of our own message. */
  local: 'idle' | 'body' | 'done' = 'idle';
  /** Whether another exchange may follow this one. Set it to false to make this one the last. */
  keepAlive = true;
  readonly input = new Input();
  protected readonly limits: Http1Limits;
  protected readonly writer: Writer;
  readonly #grammar: Grammar;
  #inputEnded = false;
  #emptyLines = 0;
  #fields: FieldReader | undefined = undefined;
  #body: BodyReader | undefined = undefined;

  constructor(limits: Http1Limits, output: Output, grammar = REQUEST_GRAMMAR) {
    this.#grammar = grammar;
    this.limits = limits;
    this.writer = new Writer(output);
  }

  /** Checks the first byte of a start line, so that non-HTTP input is rejected without waiting for a line end. */
  protected abstract mayBeginWith(byte: number): boolean;
  /** Takes a start line with its line end. Throws a `Fault`. */
  protected abstract onStartLine(line: string): void;
  /** Takes the headers, and calls `expectBody` unless the message is an interim one. Throws a `Fault`. */
  protected abstract onHeaders(block: FieldReader): HeadEvent;

  /** The bytes of the remote body yet to be read, if that is known. */
  get remoteRemaining(): number | undefined {
    return this.remote === 'body' ? this.#body?.remaining : 0;
  }

  /** Whether closing the connection ends our body. If so, the peer would take an early close for a complete body. */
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
    this.#body = framing === 0 ? undefined : new BodyReader(framing, this.limits, this.#grammar);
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
      // A lone LF gets this far only if `mayBeginWith` allows it.
      if (line !== '\r\n' && line !== '\n') {
        if (!isWhole(line)) throw new Fault('START_LINE_TOO_LONG');
        this.onStartLine(line);
        this.#fields = this.#grammar.fieldReader(limits);
        return true;
      }
      // RFC 9112 §2.2: some clients send an extra CRLF after a body. That empty line does not start a message.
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
