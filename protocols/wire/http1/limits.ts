import type { FieldLimits } from '../http/limits.js';

/** Limits on one HTTP/1 message. Lengths are in bytes. */
export interface Http1Limits extends FieldLimits {
  /** Empty lines before the request line. Default: 5. */
  readonly maxEmptyLines: number;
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
