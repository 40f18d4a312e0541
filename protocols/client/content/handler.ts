import { z } from 'zod';
import { emptyRecord, type IncomingHeaders, type OutgoingHeaders } from '../../wire/http/fields.js';

/** Makes something else of a body. Buffers that it gives are `data` messages, and other values `content`. */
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
  /** Sent with each request that does not name them. */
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
      // It fails the body, as it would have a moment later, and not the connection in whose turn this runs.
      return () => {
        throw error;
      };
    }
  };
  return { headers, transforms: handlers.flatMap(open) };
}
