import { spendLength } from '../http/body-length.js';
import { fieldName, type OutgoingHeaders, outgoingName, outgoingValue, type Payload, sizeOf } from '../http/fields.js';
import type { Output } from '../http/output.js';
import { WireError } from '../wire-error.js';
import type { Framing } from './framing.js';

const NOT_ASCII = /[\x80-\xff]/;
const PLAIN_VALUE = /^[\t\x20-\x7e]*$/;

/**
 * Whether a field describes the connection or the framing. The machine writes these itself, so that they are correct.
 */
function isManagedField(name: string): boolean {
  return name === 'content-length' || name === 'connection' || name === 'transfer-encoding';
}

/**
 * The last line that was written for each of the fields that most often repeat their value. A repeat needs no check
 * and no new string. None of these fields holds a secret.
 */
const LAST_LINES = new Map(
  'accept-ranges cache-control content-type etag last-modified vary x-content-type-options'
    .split(' ')
    .map((name) => [name, { value: '', line: `${name}: \r\n` }]),
);

/** Serialises the local side's messages. A call that throws has written nothing. */
export class Writer {
  /** Gives a header's name the case in which it is sent. */
  transformName: ((name: string) => string) | undefined = undefined;
  readonly #output: Output;
  /** Undefined if the body must be dropped, as in a response to HEAD. */
  #framing: Framing | undefined = undefined;
  #isAscii = true;

  constructor(output: Output) {
    this.#output = output;
  }

  get isCloseDelimited(): boolean {
    return this.#framing === 'close';
  }

  /** `before` and `after` are the machine's own lines, around the caller's fields. */
  head(before: string, headers: OutgoingHeaders, after: string, framing: Framing | undefined): void {
    const block = `${before}${this.#encode(headers)}${after}\r\n`;
    this.#writeBlock(this.transformName === undefined ? block : respell(block, this.transformName));
    this.#framing = framing;
  }

  /** Writes a piece of the body, whose size the caller may already know. */
  data(payload: Payload, last: boolean, size = sizeOf(payload)): void {
    const framing = this.#framing;
    if (typeof framing === 'number') this.#framing = spendLength(framing, size, last);
    if (framing === 'chunked') {
      if (size > 0) {
        this.#output.write(`${size.toString(16)}\r\n`);
        this.#output.write(payload);
        this.#output.write('\r\n');
      }
      if (last) this.#output.write('0\r\n\r\n');
    } else if (framing !== undefined && size > 0) {
      this.#output.write(payload);
    }
  }

  /** Ends the body. The trailers are dropped unless the body is chunked (RFC 9110 §6.5.1). */
  trailers(trailers: OutgoingHeaders): void {
    const lines = this.#encode(trailers);
    if (this.#framing === 'chunked') this.#writeBlock(`0\r\n${lines}\r\n`);
    else this.data('', true);
  }

  #encode(headers: OutgoingHeaders): string {
    this.#isAscii = true;
    let lines = '';
    for (const raw of Object.keys(headers)) {
      const value = headers[raw];
      const last = LAST_LINES.get(raw);
      if (last !== undefined && last.value === value) {
        lines += last.line;
        continue;
      }
      const name = outgoingName(raw);
      if (value === undefined || isManagedField(name)) continue;
      if (Array.isArray(value)) for (const each of value) lines += this.#line(name, each);
      else lines += this.#line(name, value);
    }
    return lines;
  }

  #line(name: string, given: unknown): string {
    if (typeof given === 'string' && PLAIN_VALUE.test(given)) return plainLine(name, given);
    const value = outgoingValue(name, given);
    if (NOT_ASCII.test(value)) this.#isAscii = false;
    return `${name}: ${value}\r\n`;
  }

  /** An ASCII head stays a string, so that it can share one write with a text body without a copy into a buffer. */
  #writeBlock(block: string): void {
    this.#output.write(this.#isAscii ? block : Buffer.from(block, 'latin1'));
  }
}

function plainLine(name: string, value: string): string {
  const last = LAST_LINES.get(name);
  if (last === undefined) return `${name}: ${value}\r\n`;
  last.value = value;
  // Unlike a template, `join` gives a flat string, which is quicker to write each time that it is used.
  last.line = [name, ': ', value, '\r\n'].join('');
  return last.line;
}

function respell(head: string, transformName: (name: string) => string): string {
  return head.replace(/(?<=\r\n)[^:\r]+/g, (name) => {
    const spelled = String(transformName(name));
    if (fieldName(spelled) === name) return spelled;
    throw new WireError('INVALID_HEADER', `transformHeaderName may change only the case of "${name}"`);
  });
}

/** The line that announces a framing. */
export function framingLine(framing: Framing | undefined): string {
  if (typeof framing === 'number') return `content-length: ${framing}\r\n`;
  return framing === 'chunked' ? 'transfer-encoding: chunked\r\n' : '';
}
