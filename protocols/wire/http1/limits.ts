/** The most that one HTTP/1 message may hold. Lengths are in bytes. */
export interface Http1Limits {
  /** The request line, or a response's status line. Default: 8000. */
  readonly maxRequestLineLength: number;
  /** Empty lines before the request line. Default: 5. */
  readonly maxEmptyLines: number;
  /** Default: 256. */
  readonly maxHeaderNameLength: number;
  /** Default: 16,384. */
  readonly maxHeaderValueLength: number;
  /** The number of headers, or of trailers. Default: 100. */
  readonly maxHeaders: number;
  /** All the headers together, or all the trailers. Default: 65,536. */
  readonly maxHeadersSize: number;
  /** The line that gives a chunk's size and extensions. Default: 4096. */
  readonly maxChunkLineLength: number;
}

export const DEFAULT_LIMITS: Http1Limits = {
  maxRequestLineLength: 8000,
  maxEmptyLines: 5,
  maxHeaderNameLength: 256,
  maxHeaderValueLength: 16_384,
  maxHeaders: 100,
  maxHeadersSize: 65_536,
  maxChunkLineLength: 4096,
};
