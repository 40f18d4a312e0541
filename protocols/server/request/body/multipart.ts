import type { MediaType } from '../../../wire/headers/media-type.js';
import { Fault } from '../../../wire/http/fault.js';
import { type MultipartEvent, MultipartReader } from '../../../wire/multipart/reader.js';
import { HttpError, RequestError } from '../../stream/errors.js';
import type { WaitSettings } from './options.js';
import { NO_OPTIONS } from './options.js';
import type { PartSource } from './part.js';
import { BodyPart } from './part.js';
import type { RequestBody } from './request-body.js';

/** RFC 2046 allows 70 characters, but some clients exceed that. */
const MAX_BOUNDARY_LENGTH = 256;

/** A request's body as a series of parts. */
export class Multipart implements PartSource {
  readonly #body: RequestBody;
  /** The charset of field names, and of any field that declares no charset. */
  charset: string | undefined;
  readonly #reader: MultipartReader;
  readonly #continue: boolean;
  readonly #source: (settings: WaitSettings) => Promise<{ data: Buffer; more: boolean }>;
  #more = true;
  /** A fault in the framing, after which nothing more can be read. */
  #fault: HttpError | undefined = undefined;
  #current: BodyPart | undefined = undefined;
  /** The event that ended the current part. */
  #ahead: MultipartEvent | undefined = undefined;

  /** `whole` is the body, if it has been read already. */
  constructor(
    body: RequestBody,
    { params }: MediaType,
    options: { charset?: string | undefined; continue: boolean },
    whole?: Buffer,
  ) {
    const { boundary } = params;
    if (!boundary || boundary.length > MAX_BOUNDARY_LENGTH) {
      throw new HttpError(400, `The content-type needs a boundary of 1 to ${MAX_BOUNDARY_LENGTH} characters`);
    }
    this.#body = body;
    this.charset = params.charset ?? options.charset;
    this.#continue = options.continue;
    this.#reader = new MultipartReader(boundary, body.limits.maxHeadersSize);
    this.#source =
      whole === undefined ? (settings) => body.readAny(settings) : async () => ({ data: whole, more: false });
  }

  get defaultLimit(): number {
    return this.#body.limits.maxBufferedBodySize;
  }

  async *[Symbol.asyncIterator](): AsyncIterator<BodyPart> {
    for (;;) {
      this.#current = undefined;
      const event = this.#ahead ?? (await this.#next(NO_OPTIONS));
      this.#ahead = undefined;
      if (event.type === 'end') break;
      if (event.type === 'data') continue;
      this.#current = new BodyPart(this, event.headers);
      yield this.#current;
    }
    // The epilogue is ignored, but it must be read because the request's trailers follow it.
    while (this.#more) this.#more = (await this.#source(NO_OPTIONS)).more;
  }

  /** The next piece of a part, or undefined at its end. */
  async read(part: BodyPart, settings: WaitSettings): Promise<Buffer | undefined> {
    if (part !== this.#current) {
      throw new RequestError('BAD_READ', `${part} has been skipped; finish reading a part before taking the next`);
    }
    const event = this.#ahead ?? (await this.#next(settings));
    if (event.type === 'data') return event.data;
    this.#ahead = event;
    return undefined;
  }

  async #next({ deadline, continue: sendsContinue }: WaitSettings): Promise<MultipartEvent> {
    if (this.#fault !== undefined) throw this.#fault;
    try {
      for (;;) {
        const event = this.#reader.next();
        if (event !== undefined) return event;
        if (!this.#more) throw this.#reader.truncationFault;
        const { data, more } = await this.#source({ deadline, continue: sendsContinue && this.#continue });
        this.#reader.receive(data);
        this.#more = more;
      }
    } catch (thrown) {
      if (thrown instanceof Fault) this.#fault = this.#body.refusal(thrown);
      throw this.#fault ?? thrown;
    }
  }
}
