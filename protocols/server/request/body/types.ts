import type { OutputOf, StandardSchema } from '../../../../runtime/internal.js';
import type { IncomingHeaders } from '../../../wire/http/fields.js';

/** The ways to read a request's body. Bad input throws an `HttpError` of 400, 413 or 415, which names the cause. */
export interface BodyReading {
  readonly hasBody: boolean;
  /** Undefined if the length is known only once the body has ended. */
  readonly bodyLength: number | undefined;
  /** The body, piece by piece. The client sends no faster than this is read. */
  readonly body: AsyncIterable<Buffer>;
  /** The request's trailers, once its body has arrived. */
  readonly trailers: IncomingHeaders;
  /**
   * Reads the next piece of the body. Without options, it resolves as soon as any data is available. With options, it
   * resolves once `length` bytes have arrived or `period` has passed. It rejects if the client disconnects.
   */
  readBody(options?: ReadOptions): Promise<{ data: Buffer; more: boolean }>;
  /** The whole body. It is cached, so `bytes`, `text`, `json` and `form` can be called more than once. */
  bytes(options?: WholeOptions): Promise<Buffer>;
  /** The body as text, decoded by its byte-order mark, or else by its `charset`, or else as UTF-8. */
  text(options?: TextOptions): Promise<string>;
  /** A body whose type is `application/json` or ends in `+json`. The schema may be async. */
  json<S extends StandardSchema>(schema: S, options?: WholeOptions): Promise<OutputOf<S>>;
  json(options?: WholeOptions): Promise<unknown>;
  /** A URL-encoded or multipart form, with its files in memory. A schema receives the fields as in `matchQs`. */
  form<S extends StandardSchema>(schema: S, options?: TextOptions): Promise<OutputOf<S>>;
  form(options?: TextOptions): Promise<FormData>;
  /**
   * The parts of a multipart body, as they arrive.
   * @example
   * for await (const part of req.parts()) if (part.filename) await pipeline(part.body, createWriteStream(path));
   */
  parts(options?: PartsOptions): AsyncIterable<Part>;
}

/** One part of a multipart body. Read it before you ask for the next part, which skips whatever is left unread. */
export interface Part {
  /** The name of the form's field. Empty in a body that is not a form. */
  readonly name: string;
  /**
   * Defined if the part is a file, and empty if no file was chosen in a file input. Folders and control characters are
   * removed, but the client still chose the name.
   */
  readonly filename: string | undefined;
  /** Such as `image/png`. Default: `text/plain`. */
  readonly type: string;
  readonly headers: IncomingHeaders;
  /** A `content-transfer-encoding` of base64 or quoted-printable is undone, and then removed from `headers`. */
  readonly body: AsyncIterable<Buffer>;
  /** `bytes` and `text` work like the request's methods of the same names. */
  bytes(options?: WholeOptions): Promise<Buffer>;
  text(options?: TextOptions): Promise<string>;
}

/** How to read a body whole. */
export interface WholeOptions extends WaitOptions {
  /** A larger body gets a 413. Default: the server's `maxBufferedBodySize`. */
  limit?: number;
}

/** How much of a body one read waits for. */
export interface ReadOptions extends WaitOptions {
  /** The bytes to wait for, and the most to return. Default: the server's `maxBufferedBodySize`. */
  length?: number;
  /** After this many milliseconds the read returns whatever has arrived, which may be nothing. Default: no limit. */
  period?: number;
}

/** How any read waits for the client. */
export interface WaitOptions {
  /** If the read has not finished after this many milliseconds, it throws a 408. Default: no limit of its own. */
  timeout?: number;
  /** False keeps this read from sending `100 Continue`. Default: true. */
  continue?: boolean;
}

export interface TextOptions extends WholeOptions {
  /** The charset of content that declares none, such as `windows-1252`. Default: UTF-8. */
  charset?: string;
}

/** The options of `req.parts`. */
export type PartsOptions = Pick<TextOptions, 'charset' | 'continue'>;
