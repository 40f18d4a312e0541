import type { z } from 'zod';
import type { IncomingHeaders } from '../../../wire/http/fields.js';
import type { Schema } from '../matching.js';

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
   * The next piece of the body: without options as soon as there is any, and otherwise once there is `length` of it or
   * `period` has passed. Rejects if the client leaves.
   */
  readBody(options?: ReadOptions): Promise<{ data: Buffer; more: boolean }>;
  /** The whole body. It is kept, so this and the three below can be called again. */
  bytes(options?: WholeOptions): Promise<Buffer>;
  /** Decoded by its byte-order mark, its `charset`, or as UTF-8. */
  text(options?: WholeOptions): Promise<string>;
  /** A body whose type is `application/json` or ends in `+json`. */
  json<S extends Schema>(schema: S, options?: WholeOptions): Promise<z.output<S>>;
  json(options?: WholeOptions): Promise<unknown>;
  /** A form, URL-encoded or multipart, with its files in memory. A schema sees its fields as `matchQs` does. */
  form<S extends Schema>(schema: S, options?: WholeOptions): Promise<z.output<S>>;
  form(options?: WholeOptions): Promise<FormData>;
  /**
   * The parts of a multipart body, as they arrive.
   * @example for await (const part of req.parts()) if (part.filename) await pipeline(part.body, createWriteStream(path));
   */
  parts(): AsyncIterable<Part>;
}

/** One part of a multipart body. It can be read until the next is asked for, and what is left of it is then skipped. */
export interface Part {
  /** The name of the form's field. Empty in a body that is not a form. */
  readonly name: string;
  /**
   * Defined for a file, and empty for a file input in which none was chosen. It has no folders or control characters,
   * but is still the client's choice.
   */
  readonly filename: string | undefined;
  /** Such as `image/png`. Default: `text/plain`. */
  readonly type: string;
  readonly headers: IncomingHeaders;
  readonly body: AsyncIterable<Buffer>;
  /** As those of the request. */
  bytes(options?: WholeOptions): Promise<Buffer>;
  text(options?: WholeOptions): Promise<string>;
}

/** How to read a body whole. */
export interface WholeOptions {
  /** A larger body gets a 413. Default: the server's `maxBufferedBodySize`. */
  limit?: number;
}

/** How much of a body one read waits for. */
export interface ReadOptions {
  /** The bytes to wait for, and the most to return. Default: the server's `maxBufferedBodySize`. */
  length?: number;
  /** After this many milliseconds the read returns what there is, even nothing. Default: no limit. */
  period?: number;
}
