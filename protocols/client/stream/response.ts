import { isUtf8 } from 'node:buffer';
import { z } from 'zod';
import { OptionsError } from '../../../runtime/index.js';
import {
  describeFailure,
  limit,
  type Outcome,
  parseOptions,
  type StandardSchema,
  validateAsync,
} from '../../../runtime/internal.js';
import { ByteQueue } from '../../../transports/socket/byte-queue.js';
import { isRealCoding, isSupported, labelsOf } from '../../common/codings/names.js';
import { parseField } from '../../wire/headers/parsed.js';
import { type IncomingHeaders, NO_FIELDS } from '../../wire/http/fields.js';
import type { HttpVersion } from '../../wire/http/request-head.js';
import { decodeText, knownCharset, stripBom } from '../../wire/http/text.js';
import type { ClientError } from '../errors.js';
import type { ClientResponse, ResponseHead, StreamMessage } from '../types.js';
import type { IncomingOwner } from './incoming.js';

/** The validation of a larger body stops at the first issue, because a million issues would take a gigabyte. */
const LARGE_BODY = 256 * 1024;
const wholeSchema = z.strictObject({ limit: limit(0).optional() });

/** A stream's messages, read as one response. */
export class ReceivedResponse implements ClientResponse {
  readonly status: number;
  readonly version: HttpVersion;
  readonly headers: IncomingHeaders;
  readonly setCookie: readonly string[];
  trailers: IncomingHeaders = NO_FIELDS;
  readonly #stream: IncomingOwner;
  #whole: Promise<Buffer> | undefined = undefined;
  #isBegun = false;

  constructor(stream: IncomingOwner, head: ResponseHead) {
    this.#stream = stream;
    this.status = head.status;
    this.version = head.version;
    this.headers = head.headers;
    this.setCookie = head.setCookie;
  }

  static async of(stream: IncomingOwner): Promise<ReceivedResponse> {
    const { delivery } = stream.incoming;
    for (;;) {
      const message = delivery.take();
      if (message?.type === 'response' || message?.type === 'upgrade') return new ReceivedResponse(stream, message);
      if (message?.type === 'push') message.pushed.cancel();
      else if (message === undefined && !delivery.isEnded) await delivery.changed();
      else if (message?.type !== 'inform') throw new OptionsError('next() has taken the response; go on with that');
    }
  }

  get body(): AsyncIterable<Buffer> {
    return this.#pieces();
  }

  bytes(options?: { limit?: number }): Promise<Buffer> {
    const given = options && parseOptions('Reading a body', wholeSchema, options).limit;
    this.#whole ??= this.#gather(given ?? this.#stream.destination.settings.maxBufferedBodySize);
    return this.#whole;
  }

  async text(options?: { limit?: number }): Promise<string> {
    const { 'content-type': type, 'content-encoding': coding } = this.headers;
    const whole = await this.bytes(options);
    const labels = labelsOf(coding);
    // A label that nobody knows is taken for a mistake if the body is text, which compressed bytes are not.
    if (labels.length > 0 && whole.length > 0 && (labels.some(isRealCoding) || !isUtf8(whole))) {
      const advice = labels.every(isSupported) ? 'add the content handler decompress()' : 'read it by bytes()';
      throw this.#badContent(`The body is in the coding ${JSON.stringify(coding)}; ${advice}`);
    }
    const label = (type?.includes(';') && parseField('content-type', type)?.params.charset) || 'utf-8';
    const { bytes, charset = knownCharset(label) } = stripBom(whole);
    const text = charset === undefined ? undefined : decodeText(bytes, charset);
    if (text === undefined)
      throw this.#badContent(`The body is not text in ${JSON.stringify(charset ?? label)}; read it by bytes()`);
    return text;
  }

  async json(schema?: StandardSchema): Promise<never> {
    const text = await this.text();
    const unexpected = (fault: string, cause: unknown) =>
      this.#badContent(`The body of its ${this.status} is not the JSON expected: ${fault}`, cause);
    let outcome: Outcome;
    try {
      const value = JSON.parse(text);
      outcome = schema === undefined ? { value } : await validateAsync(schema, value, text.length > LARGE_BODY);
    } catch (cause) {
      throw unexpected((cause as Error).message, cause);
    }
    if (outcome.failure === undefined) return outcome.value as never;
    const failure = outcome.failure();
    throw unexpected(describeFailure(failure, 1000), failure.cause);
  }

  cancel(): void {
    this.#stream.cancel();
  }

  async *#pieces(): AsyncGenerator<Buffer> {
    const { delivery } = this.#stream.incoming;
    let isWhole = false;
    this.#begin();
    try {
      for (let message = await delivery.next(); message !== undefined; message = await delivery.next()) {
        const data = this.#dataOf(message);
        if (data?.length) yield data;
      }
      isWhole = true;
    } finally {
      if (!isWhole) this.cancel();
    }
  }

  async #gather(most: number): Promise<Buffer> {
    const { delivery } = this.#stream.incoming;
    const gathered = new ByteQueue();
    this.#begin();
    for (let message = delivery.take(); message !== undefined || !delivery.isEnded; message = delivery.take()) {
      const data = message === undefined ? void (await delivery.changed()) : this.#dataOf(message);
      if (data !== undefined) gathered.push(data);
      if (gathered.size <= most) continue;
      this.cancel();
      throw this.#stream.errorFor({
        code: 'TOO_LARGE',
        message: `The body is over ${most} bytes (maxBufferedBodySize)`,
      });
    }
    return gathered.take();
  }

  #begin(): void {
    if (this.#isBegun) throw new OptionsError('The body has been read from already');
    this.#isBegun = true;
  }

  #dataOf(message: StreamMessage): Buffer | undefined {
    if (message.type === 'data') return message.data;
    if (message.type === 'trailers') this.trailers = message.trailers;
    if (message.type === 'push') message.pushed.cancel();
    if (message.type !== 'content') return undefined;
    this.cancel();
    throw new OptionsError('A content handler has made values of this body; take them by next()');
  }

  #badContent(message: string, cause?: unknown): ClientError {
    return this.#stream.errorFor({ code: 'BAD_CONTENT', message, cause });
  }
}
