import type { Protocol } from '../../../../transports/listener/protocol.js';
import type { CookieOptions } from '../../../wire/headers/cookie.js';
import type { OutgoingHeaders, Payload } from '../../../wire/http/fields.js';
import type { ServerSentEvent } from '../../../wire/sse/encode.js';

/** The options of `req.replyFile`. */
export interface FileOptions {
  /** Default: 200. With that status, a GET may instead get a 206, 304 or 412. */
  status?: number;
  /** If these include no `content-type`, it is derived from the file's extension. */
  headers?: OutgoingHeaders;
  /** Makes a browser save the file: under its own name if true, or under the given name. */
  download?: boolean | string;
  /** Where the part of the file to send begins. That part is served as if it were the whole file. Default: 0. */
  offset?: number;
  /** The length of that part. Default: the rest of the file. */
  length?: number;
}

/** The ways to answer a request. It gets one response, and a second throws `ALREADY_REPLIED`. */
export interface Replying {
  readonly method: string;
  /** Whether a response has begun. */
  readonly replied: boolean;

  /** Sets a header for the response that follows. A header of the same name given to the reply overrides it. */
  setRespHeader(name: string, value: string | number | readonly string[]): void;
  /** Sets several headers, as `setRespHeader` does. */
  setRespHeaders(headers: OutgoingHeaders): void;
  /** Removes a header that has been set. */
  deleteRespHeader(name: string): void;
  /** A header that has been set. */
  respHeader(name: string): string | readonly string[] | undefined;
  /** All the headers that have been set, including cookies. */
  readonly respHeaders: OutgoingHeaders;
  /**
   * Sets a cookie. The value can be any text: unsafe characters are percent-encoded, and `req.cookies` decodes them.
   */
  setRespCookie(name: string, value: string, options?: CookieOptions): void;
  /** Tells the browser to delete a cookie. Give the same `domain` and `path` that the cookie was set with. */
  deleteRespCookie(name: string, options?: CookieOptions): void;
  /** Sets the body to use if `reply` is given none. If the handler returns without replying, it is sent with a 200. */
  setRespBody(body: Payload): void;
  readonly respBody: Payload | undefined;
  /** The status of the reply, once there is one. It is undefined for an upgrade. */
  readonly respStatus: number | undefined;

  /** Sends the whole response. Without a `content-type`, a string is plain text and bytes are an octet stream. */
  reply(status: number, body?: Payload): void;
  reply(status: number, headers: OutgoingHeaders, body?: Payload): void;
  /** Sends the whole response, with `value` as its JSON body. */
  replyJson(status: number, value: unknown, headers?: OutgoingHeaders): void;
  /** Sends a file, or throws a 404 `HttpError`. The path is trusted, so use `staticFiles` if a client chose it. */
  replyFile(path: string | URL, options?: FileOptions): Promise<void>;
  /** Redirects to `location`, percent-encoding any character that a URI cannot hold. Default status: 302. */
  redirect(location: string | URL, status?: 301 | 302 | 303 | 307 | 308): void;
  /** Sends an informational response, such as 103 Early Hints. */
  inform(status: number, headers?: OutgoingHeaders): void;
  /**
   * Pushes the response for `target`, a path and query, as if the client had requested it with `headers`. It does
   * nothing unless the client speaks HTTP/2 and accepts pushes. Call it before the response ends.
   */
  push(target: string, headers?: OutgoingHeaders, options?: PushOptions): void;

  /** Begins a response whose body follows. It ends when the handler returns, if nothing has ended it before. */
  streamReply(status: number, headers?: OutgoingHeaders): void;
  /**
   * Sends a piece of the body. Set `fin` on the last piece. Await the result to go no faster than the client reads. The
   * bytes are not copied, so do not change them afterwards.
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

/** The parts of a pushed request besides its target. Each but `method` defaults to that of the request being answered. */
export interface PushOptions {
  /** Default: `GET`. */
  method?: 'GET' | 'HEAD';
  scheme?: 'http' | 'https';
  /** A client refuses a push for a host that this server has no authority over. */
  host?: string;
  port?: number;
}
