import { ByteQueue } from '../../../../transports/socket/byte-queue.js';
import { parseDisposition } from '../../../wire/headers/disposition.js';
import { parseField } from '../../../wire/headers/parsed.js';
import type { IncomingHeaders } from '../../../wire/http/fields.js';
import { emptyRecord, withoutRepeats } from '../../../wire/http/fields.js';
import { knownCharset } from '../../../wire/http/text.js';
import type { TransferDecoder } from '../../../wire/multipart/transfer-encoding.js';
import { transferDecoder } from '../../../wire/multipart/transfer-encoding.js';
import { HttpError, RequestError } from '../../stream/errors.js';
import { quote } from '../../stream/validation-error.js';
import { expectNoCoding, expectText } from './content.js';
import type { WaitSettings, WholeSettings } from './options.js';
import { NO_OPTIONS, wholeSettings } from './options.js';
import type { Part, TextOptions, WholeOptions } from './types.js';
/** What a part needs of the multipart body that it is in. */
export interface PartSource {
  /** The label of the charset that the body declares or was given. It may be unknown to us. */
  readonly charset: string | undefined;
  readonly defaultLimit: number;
  read(part: BodyPart, settings: WaitSettings): Promise<Buffer | undefined>;
}

const NO_BYTES = Buffer.alloc(0);

/** One part of a multipart body. A fault in its metadata matters only if the handler asks for what depends on it. */
export class BodyPart implements Part {
  readonly name: string;
  readonly filename: string | undefined;
  readonly type: string;
  readonly headers: IncomingHeaders;
  readonly hasName: boolean;
  readonly #source: PartSource;
  readonly #encoding: string;
  #decoder: TransferDecoder | undefined;
  #invalid: HttpError | undefined = undefined;
  #whole: Promise<Buffer> | undefined = undefined;
  /** What a read of the whole part has gathered so far. It stays here if that read fails. */
  readonly #gathered = new ByteQueue();
  #isStreamed = false;

  constructor(source: PartSource, headers: IncomingHeaders) {
    const { 'content-transfer-encoding': encoding = '', ...others } = headers;
    const given = headers['content-disposition'] ?? '';
    const disposition = parseDisposition(given, knownCharset(source.charset ?? 'utf-8') ?? 'utf-8');
    if (disposition === undefined) {
      throw new HttpError(400, `The content-disposition ${quote(given)} gives two different names or filenames`);
    }
    this.#source = source;
    this.#encoding = withoutRepeats(encoding.toLowerCase());
    this.#decoder = transferDecoder(this.#encoding);
    this.hasName = disposition.name !== undefined;
    this.name = disposition.name ?? '';
    this.filename = disposition.filename && baseName(disposition.filename);
    this.type = parseField('content-type', headers['content-type'] || 'text/plain')?.type ?? 'application/octet-stream';
    this.headers = this.#decoder === undefined ? headers : Object.assign(emptyRecord<string>(), others);
  }

  get body(): AsyncIterable<Buffer> {
    return this.#pieces();
  }

  async bytes(options?: WholeOptions): Promise<Buffer> {
    return this.#readWhole(wholeSettings(options));
  }

  async text(options?: TextOptions): Promise<string> {
    const settings = wholeSettings(options, 'text');
    this.expectUnencoded();
    const given = this.headers['content-type'] ?? '';
    // A type that is malformed may still name its charset, as `text; charset=utf-8` does.
    const type = parseField('content-type', given) ?? parseField('content-type', given.replace(/^[^;]*/, 'text/plain'));
    if (type === undefined) throw new HttpError(400, `${this} has a malformed content-type`);
    const charset = type.params.charset ?? settings.charset ?? this.#source.charset;
    return expectText(String(this), await this.#readWhole(settings), charset);
  }

  /** Throws if the bytes are in an encoding that we do not undo, for a caller that cannot see the headers. */
  expectUnencoded(): void {
    expectNoCoding(String(this), this.headers);
    if (!/uue|binhex|yenc|gzip|base64.|.base64/.test(this.#encoding)) return;
    throw new HttpError(
      415,
      `${this} has the content-transfer-encoding ${quote(this.#encoding)}, which is not supported`,
    );
  }

  toString(): string {
    return `The part ${quote(this.name)}`;
  }

  async *#pieces(): AsyncGenerator<Buffer> {
    this.#isStreamed = true;
    if (this.#gathered.size > 0) yield this.#gathered.take();
    for (let data = await this.#read(NO_OPTIONS); data !== undefined; data = await this.#read(NO_OPTIONS)) {
      if (data.length > 0) yield data;
    }
  }

  async #read(settings: WaitSettings): Promise<Buffer | undefined> {
    if (this.#invalid !== undefined) throw this.#invalid;
    const data = await this.#source.read(this, settings);
    if (this.#decoder === undefined) return data;
    const decoded = this.#decoder.decode(data ?? NO_BYTES, data === undefined);
    if (data === undefined) this.#decoder = undefined;
    if (decoded !== undefined) return decoded;
    this.#invalid = new HttpError(400, `${this} is not valid ${this.#encoding}`);
    throw this.#invalid;
  }

  async #readWhole(settings: WholeSettings): Promise<Buffer> {
    const { limit = this.#source.defaultLimit } = settings;
    const gather = () => this.#gather(limit, settings);
    this.#whole = this.#whole?.catch(gather) ?? gather();
    const whole = await this.#whole;
    this.#expectWithin(limit, whole.length);
    return whole;
  }

  async #gather(limit: number, settings: WaitSettings): Promise<Buffer> {
    if (this.#isStreamed) throw new RequestError('BAD_READ', `${this} has been read from, so the whole is gone`);
    for (;;) {
      this.#expectWithin(limit, this.#gathered.size);
      const data = await this.#read(settings);
      if (data === undefined) return this.#gathered.take();
      this.#gathered.push(data);
    }
  }

  #expectWithin(limit: number, size: number): void {
    if (size > limit) throw new HttpError(413, `${this} is over ${limit} bytes`);
  }
}

/** Strips folders from a filename. Old browsers send the full path, and a hostile client may attempt path traversal. */
function baseName(filename: string): string {
  const name = filename.slice(Math.max(filename.lastIndexOf('/'), filename.lastIndexOf('\\')) + 1);
  return /^\.{0,2}$/.test(name) ? '_' : name.replace(/\p{Control}/gu, '_');
}
