import { Fault } from '../http/fault.js';
import { emptyRecord, fieldName, type IncomingHeaders, joinField, trimWhitespace } from '../http/fields.js';

/** A part's body is all the `data` until the next `part` or the `end`. */
export type MultipartEvent =
  | { readonly type: 'part'; readonly headers: IncomingHeaders }
  | { readonly type: 'data'; readonly data: Buffer }
  | { readonly type: 'end' };

const CR = 0x0d;
const LF = 0x0a;
const DASH = 0x2d;
const NO_BYTES: Buffer = Buffer.alloc(0);
const END: MultipartEvent = { type: 'end' };

/**
 * A streaming parser for a multipart body (RFC 2046 §5.1). Besides the current chunk, it buffers only one part's
 * headers and at most a boundary's length of body. The parts depend only on the bytes, not on how they were split.
 */
export class MultipartReader {
  readonly #delimiter: Buffer;
  readonly #maxHeadSize: number;
  #state: 'preamble' | 'boundary' | 'head' | 'body' | 'done' = 'preamble';
  #unread = NO_BYTES;
  #line = '';
  #headSize = 0;
  #lines: string[] = [];

  constructor(boundary: string, maxHeadSize: number) {
    this.#delimiter = Buffer.from(`\r\n--${boundary}`, 'latin1');
    this.#maxHeadSize = maxHeadSize;
  }

  /** Adds input. Call this method only after `next` has returned undefined. */
  receive(bytes: Buffer): void {
    if (this.#state !== 'done') this.#unread = this.#unread.length === 0 ? bytes : Buffer.concat([this.#unread, bytes]);
  }

  /** The fault to report if the body ends while `next` still needs more input. */
  get truncationFault(): Fault {
    return new Fault(this.#state === 'preamble' ? 'NO_BOUNDARY' : 'UNFINISHED_MULTIPART');
  }

  /** The next event, or undefined when more input is needed. Throws a `Fault`. */
  next(): MultipartEvent | undefined {
    for (;;) {
      const state = this.#state;
      if (state === 'done') return END;
      if (state === 'preamble' || state === 'body') {
        const data = this.#readToBoundary();
        if (state === 'body' && data.length > 0) return { type: 'data', data };
        if (this.#state === state) return undefined;
      } else if (state === 'boundary' && this.#headSize === 0 && this.#unread[0] === DASH) {
        if (this.#unread.length < 2) return undefined;
        if (this.#unread[1] !== DASH) throw new Fault('MALFORMED_BOUNDARY');
        this.#state = 'done';
        this.#unread = NO_BYTES;
      } else {
        const line = this.#readLine();
        if (line === undefined) return undefined;
        if (this.#onLine(line)) return { type: 'part', headers: parseHead(this.#lines.splice(0)) };
      }
    }
  }

  #readToBoundary(): Buffer {
    const unread = this.#unread;
    const isFirst = this.#state === 'preamble';
    // The first boundary need not start a line. Otherwise a byte-order mark before it would hide the first part.
    const delimiter = isFirst ? this.#delimiter.subarray(2) : this.#delimiter;
    const found = unread.indexOf(delimiter);
    const end = found !== -1 ? found : isFirst ? Math.max(unread.length - delimiter.length, 0) : this.#safeEnd(unread);
    this.#unread = unread.subarray(found === -1 ? end : found + delimiter.length);
    if (found !== -1) this.#state = 'boundary';
    this.#headSize = 0;
    return unread.subarray(0, end);
  }

  /**
   * Returns where a partial delimiter starts at the end of `bytes`, or else their length. A delimiter's only CR is its
   * first byte, so only the last CR needs checking.
   */
  #safeEnd(bytes: Buffer): number {
    const tail = bytes.subarray(Math.max(bytes.length - this.#delimiter.length, 0));
    const start = tail.lastIndexOf(CR);
    const mayBegin = start !== -1 && this.#delimiter.subarray(0, tail.length - start).equals(tail.subarray(start));
    return mayBegin ? bytes.length - tail.length + start : bytes.length;
  }

  #readLine(): string | undefined {
    const end = this.#unread.indexOf(LF) + 1;
    const length = end || this.#unread.length;
    this.#headSize += length;
    if (this.#headSize > this.#maxHeadSize) throw new Fault('PART_HEAD_TOO_LARGE');
    const line = this.#line + this.#unread.toString('latin1', 0, length);
    this.#unread = this.#unread.subarray(length);
    this.#line = end === 0 ? line : '';
    return end === 0 ? undefined : line;
  }

  /** Returns true at the end of a part's headers. */
  #onLine(line: string): boolean {
    if (this.#state === 'boundary') {
      if (!/^[ \t]*\r\n$/.test(line)) throw new Fault('MALFORMED_BOUNDARY');
      this.#state = 'head';
    } else if (line === '\r\n') {
      this.#state = 'body';
    } else if (!/^[^\0\r\n]+\r\n$/.test(line)) {
      throw new Fault('MALFORMED_PART');
    } else {
      // Mail libraries fold long headers.
      this.#lines.push((/^[ \t]/.test(line) ? (this.#lines.pop() ?? '') : '') + line.slice(0, -2));
    }
    return this.#state === 'body';
  }
}

function parseHead(lines: readonly string[]): IncomingHeaders {
  const headers = emptyRecord<string>();
  for (const line of lines) {
    const colon = line.indexOf(':');
    // Such a line is content or a boundary, which means that the blank line after the headers is missing.
    if (colon === -1 || line.startsWith('--')) throw new Fault('MALFORMED_PART');
    const name = fieldName(trimWhitespace(line, 0, colon));
    if (name === undefined) continue;
    headers[name] = joinField(name, headers[name], trimWhitespace(line, colon + 1, line.length));
  }
  return headers;
}
