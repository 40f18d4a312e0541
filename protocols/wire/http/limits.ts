/** Limits on the head of a message, for every version of HTTP. Lengths are in bytes. */
export interface FieldLimits {
  /** The request line, or a response's status line. In HTTP/2, the path and query. Default: 8000. */
  readonly maxRequestLineLength: number;
  /** The length of a header's name. Default: 256. */
  readonly maxHeaderNameLength: number;
  /** The length of a header's value. Default: 16,384. */
  readonly maxHeaderValueLength: number;
  /** The number of headers, or of trailers. Default: 100. */
  readonly maxHeaders: number;
  /** All the headers together, or all the trailers. Default: 65,536. */
  readonly maxHeadersSize: number;
}
