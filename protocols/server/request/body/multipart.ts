import { ByteQueue } from '../../../../transports/socket/byte-queue.js';
import { parseDisposition } from '../../../wire/headers/disposition.js';
import type { MediaType } from '../../../wire/headers/media-type.js';
import { parseField } from '../../../wire/headers/parsed.js';
import { Fault } from '../../../wire/http/fault.js';
import type { IncomingHeaders } from '../../../wire/http/fields.js';
import { type MultipartEvent, MultipartReader } from '../../../wire/multipart/reader.js';
import { HttpError, RequestError } from '../../stream/errors.js';
import { quote } from '../matching.js';
import { expectCharset, expectText, typeOfContent } from './content.js';
import type { RequestBody } from './request-body.js';
import type { Part, WholeOptions } from './types.js';

/** RFC 2046 allows 70 characters, but some clients exceed that. */
const MAX_BOUNDARY_LENGTH = 256;

/** A request's body as a series of parts. */
export class Multipart {
  readonly body: RequestBody;
  /** The charset of field names, and of any field that declares no charset. */
  charset: string;
  readonly #reader: MultipartReader;
  readonly #source: () => Promise<{ data: Buffer; more: boolean }>;
  readonly #isForm: boolean;
  #more = true;
  #current: BodyPart | undefined = undefined;
  /** The event that ended the current part. */
  #ahead: MultipartEvent | undefined = undefined;

  /** `whole` is the body, if it has been read already. */
  constructor(body: RequestBody, { type, params: { boundary, charset } }: MediaType, whole?: Buffer) {
    if (!boundary || boundary.length > MAX_BOUNDARY_LENGTH) {
      throw new HttpError(400, `The content-type needs a boundary of 1 to ${MAX_BOUNDARY_LENGTH} characters`);
    }
    this.body = body;
    this.charset = expectCharset('The body', charset);
    this.#reader = new MultipartReader(boundary, body.limits.maxHeadersSize);
    this.#source = whole === undefined ? () => body.read() : async () => ({ data: whole, more: false });
    this.#isForm = type === 'multipart/form-data';
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Part> {
    for (;;) {
      this.#current = undefined;
      const event = this.#ahead ?? (await this.#next());
      this.#ahead = undefined;
      if (event.type === 'end') break;
      if (event.type === 'data') continue;
      this.#current = new BodyPart(this, event.headers, this.#isForm);
      yield this.#current;
    }
    // The epilogue is ignored, but it must be read because the request's trailers follow it.
    while (this.#more) this.#more = (await this.#source()).more;
  }

  /** The next piece of a part, or undefined at its end. */
  async read(part: BodyPart): Promise<Buffer | undefined> {
    if (part !== this.#current) {
      throw new RequestError('BAD_READ', `${part} has been skipped; finish reading a part before taking the next`);
    }
    const event = this.#ahead ?? (await this.#next());
    if (event.type === 'data') return event.data;
    this.#ahead = event;
    return undefined;
  }

  async #next(): Promise<MultipartEvent> {
    try {
      for (;;) {
        const event = this.#reader.next();
        if (event !== undefined) return event;
        if (!this.#more) throw this.#reader.truncationFault;
        const { data, more } = await this.#source();
        this.#reader.receive(data);
        this.#more = more;
      }
    } catch (thrown) {
      throw thrown instanceof Fault ? this.body.refusal(thrown) : thrown;
    }
  }
}

class BodyPart implements Part {
  readonly name: string;
  readonly filename: string | undefined;
  readonly type: string;
  readonly headers: IncomingHeaders;
  readonly #owner: Multipart;
  #whole: Promise<Buffer> | undefined = undefined;
  #hasBegun = false;

  constructor(owner: Multipart, headers: IncomingHeaders, isForm: boolean) {
    const disposition = parseDisposition(headers['content-disposition'] ?? 'inline', owner.charset);
    if (disposition === undefined) {
      const fault = `is malformed, or is not ${owner.charset.toUpperCase()} text`;
      throw new HttpError(400, `The content-disposition ${quote(headers['content-disposition'] ?? '')} ${fault}`);
    }
    if (isForm && disposition.name === undefined) throw new HttpError(400, 'A part of the form has no name');
    this.name = disposition.name ?? '';
    this.filename = disposition.filename && baseName(disposition.filename);
    this.type = parseField('content-type', headers['content-type'] || 'text/plain')?.type ?? 'application/octet-stream';
    this.headers = headers;
    this.#owner = owner;
    const coding = headers['content-transfer-encoding'];
    if (coding !== undefined && !/^(?:binary|[78]bit)$/i.test(coding)) {
      throw new HttpError(
        415,
        `${this} has the content-transfer-encoding ${quote(coding)}; send its bytes as they are`,
      );
    }
  }

  get body(): AsyncIterable<Buffer> {
    return this.#pieces();
  }

  bytes(options?: WholeOptions): Promise<Buffer> {
    this.#whole ??= this.#gather(this.#owner.body.limitOf(options));
    return this.#whole;
  }

  async text(options?: WholeOptions): Promise<string> {
    const { charset = this.#owner.charset } = typeOfContent(String(this), this.headers).params;
    return expectText(String(this), await this.bytes(options), charset);
  }

  toString(): string {
    return `The part ${quote(this.name)}`;
  }

  async *#pieces(): AsyncGenerator<Buffer> {
    this.#hasBegun = true;
    for (let data = await this.#owner.read(this); data !== undefined; data = await this.#owner.read(this)) yield data;
  }

  async #gather(limit: number): Promise<Buffer> {
    if (this.#hasBegun) throw new RequestError('BAD_READ', `${this} has been read from, so the whole is gone`);
    const gathered = new ByteQueue();
    for await (const data of this.#pieces()) {
      gathered.push(data);
      if (gathered.size > limit) throw new HttpError(413, `${this} is over ${limit} bytes`);
    }
    return gathered.take();
  }
}

/** Strips folders from a filename. Old browsers send the full path, and a hostile client may attempt path traversal. */
function baseName(filename: string): string {
  const name = filename.slice(Math.max(filename.lastIndexOf('/'), filename.lastIndexOf('\\')) + 1);
  return /^\.{0,2}$/.test(name) ? '_' : name.replace(/\p{Control}/gu, '_');
}
