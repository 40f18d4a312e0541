import type { Protocol } from '../../../../transports/listener/protocol.js';
import type { CookieOptions } from '../../../wire/headers/cookie.js';
import type { OutgoingHeaders, Payload } from '../../../wire/http/fields.js';
import type { ServerSentEvent } from '../../../wire/sse/encode.js';

/** The options of `req.replyFile`. */
export interface FileOptions {
  /** Default: 200, and then a GET may instead get a 206, 304 or 412. */
  status?: number;
  /** Without a `content-type` here, the file's extension gives it. */
  headers?: OutgoingHeaders;
  /** Has a browser save the file, under its own name or this one. */
  download?: boolean | string;
  /** The part of the file to treat as the whole. */
  offset?: number;
  length?: number;
}

/** The ways to answer a request. It gets one response, and a second throws `ALREADY_REPLIED`. */
export interface Replying {
  readonly method: string;
  /** Whether a response has begun. */
  readonly replied: boolean;

  /** Sets a header of whichever response follows, unless that names it too. */
  setRespHeader(name: string, value: string | number | readonly string[]): void;
  setRespHeaders(headers: OutgoingHeaders): void;
  deleteRespHeader(name: string): void;
  /** A header that has been set. */
  respHeader(name: string): string | readonly string[] | undefined;
  /** All those, and the cookies. */
  readonly respHeaders: OutgoingHeaders;
  /** Sets a cookie. Any text can be its value: what a cookie cannot hold is percent-encoded, as `cookies` expects. */
  setRespCookie(name: string, value: string, options?: CookieOptions): void;
  /** Has the browser drop a cookie, which must be named with the `domain` and `path` that it was set with. */
  deleteRespCookie(name: string, options?: CookieOptions): void;
  /** Sets the body of a `reply` that gives none. A handler that then returns without a reply sends it with a 200. */
  setRespBody(body: Payload): void;
  readonly respBody: Payload | undefined;

  /** Sends the whole response. Without a `content-type`, a string is plain text and bytes are an octet stream. */
  reply(status: number, body?: Payload): void;
  reply(status: number, headers: OutgoingHeaders, body?: Payload): void;
  replyJson(status: number, value: unknown, headers?: OutgoingHeaders): void;
  /** Sends a file, or throws an `HttpError` of 404. The path is trusted: for one that a client chose, use `staticFiles`. */
  replyFile(path: string | URL, options?: FileOptions): Promise<void>;
  /** What a URI cannot hold is percent-encoded. Default status: 302. */
  redirect(location: string | URL, status?: 301 | 302 | 303 | 307 | 308): void;
  /** Sends an informational response, such as 103 Early Hints. */
  inform(status: number, headers?: OutgoingHeaders): void;
  /**
   * Has the server answer a request for `target`, a path and query, as if the client had sent it with `headers`. It does
   * nothing unless the client speaks HTTP/2 and takes pushes. Call it before the response ends.
   */
  push(target: string, headers?: OutgoingHeaders, options?: { method?: 'GET' | 'HEAD' }): void;

  /** Begins a response whose body follows. It ends when the handler returns, if nothing has ended it before. */
  streamReply(status: number, headers?: OutgoingHeaders): void;
  /**
   * Sends a piece of the body; with `fin`, the last. Await it to go no faster than the client reads. The bytes are not
   * copied, so do not change them afterwards.
   */
  streamBody(data: Payload, options?: { fin?: boolean }): Promise<void>;
  /** Sends server-sent events, and begins a `text/event-stream` response if none has begun. */
  streamEvents(events: ServerSentEvent | readonly ServerSentEvent[], options?: { fin?: boolean }): Promise<void>;
  /** Ends the body with trailers. */
  streamTrailers(trailers: OutgoingHeaders): void;

  /**
   * Accepts the client's request to speak `name`, by `Upgrade` or by an extended CONNECT, and gives a socket to a new
   * process that runs `protocol`, as a listener would. Throws an `HttpError` of 426 if the client has not asked.
   */
  switchProtocol<M = never, Options = undefined>(
    name: string,
    protocol: Protocol<M, NoInfer<Options>>,
    extras?: { headers?: OutgoingHeaders; options?: Options },
  ): void;
}
