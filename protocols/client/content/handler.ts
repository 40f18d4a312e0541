import { z } from 'zod';
import { emptyRecord, type IncomingHeaders, type OutgoingHeaders } from '../../wire/http/fields.js';

/** Transforms a body. Buffers that it yields become `data` messages, and other values become `content` messages. */
export type Transform = (body: AsyncIterable<Buffer>) => AsyncIterable<unknown>;

/**
 * A step that a response's body passes through, no faster than it is read.
 * @example
 * const shout: ContentHandler = {
 *   open: () => async function* (body) {
 *     for await (const data of body) yield Buffer.from(String(data).toUpperCase());
 *   },
 * };
 */
export interface ContentHandler {
  /** Default headers. A request's own headers override them. */
  readonly headers?: OutgoingHeaders;
  /** Returns nothing to leave this body alone. It may change the `headers`, for later handlers and the reader. */
  open(response: {
    readonly status: number;
    readonly headers: Record<string, string | undefined>;
  }): Transform | undefined;
}

export const contentHandlerSchema = z.custom<ContentHandler>(
  (value) => typeof (value as ContentHandler | null)?.open === 'function',
  'expected a content handler, such as decompress()',
);

export function transformsFor(
  handlers: readonly ContentHandler[],
  head: { readonly status: number; readonly headers: IncomingHeaders },
): { headers: IncomingHeaders; transforms: Transform[] } {
  const headers = Object.assign(emptyRecord<string | undefined>(), head.headers);
  const open = (handler: ContentHandler): Transform[] | Transform => {
    try {
      return handler.open({ status: head.status, headers }) ?? [];
    } catch (error) {
      // Fail only the body, as an error in the transform would. Throwing here would crash the connection's process.
      return () => {
        throw error;
      };
    }
  };
  return { headers, transforms: handlers.flatMap(open) };
}
