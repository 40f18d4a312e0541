import { TOKEN_CHARACTER } from '../http/fields.js';
import { FieldReader } from './field-reader.js';
import type { Http1Limits } from './limits.js';
import { ResponseFieldReader } from './response-field-reader.js';

/**
 * The rules for the lines of a message. A request is read strictly, because a proxy in front of the server may have
 * read the same bytes differently. A response is read as curl and browsers read it.
 */
export interface Grammar {
  /** Whether a line may end in LF with no CR before it. */
  readonly allowsBareLf: boolean;
  /** Matches the line that opens a chunk, and captures its size. */
  readonly chunkLine: RegExp;
  fieldReader(limits: Http1Limits): FieldReader;
}

const TOKEN = `${TOKEN_CHARACTER}+`;
const QUOTED = String.raw`"(?:[\t !#-\[\]-~\x80-\xff]|\\[\t -~\x80-\xff])*"`;
const EXTENSION = String.raw`[ \t]*;[ \t]*${TOKEN}(?:[ \t]*=[ \t]*(?:${TOKEN}|${QUOTED}))?`;

export const REQUEST_GRAMMAR: Grammar = {
  allowsBareLf: false,
  // RFC 9112 §7.1. Extensions are checked, then ignored.
  chunkLine: new RegExp(String.raw`^([0-9A-Fa-f]+)(?:${EXTENSION})*\r\n$`),
  fieldReader: (limits) => new FieldReader(limits),
};

/** Accepts what is untidy but has only one meaning. */
export const RESPONSE_GRAMMAR: Grammar = {
  allowsBareLf: false,
  chunkLine: /^([0-9A-Fa-f]+)[ \t]*(?:;[^\r\n]*)?\r\n$/,
  fieldReader: (limits) => new ResponseFieldReader(limits, false),
};

/** Also accepts what two parsers could read differently. */
export const LENIENT_GRAMMAR: Grammar = {
  allowsBareLf: true,
  chunkLine: /^[ \t]*([0-9A-Fa-f]+)[ \t]*(?:;[^\r\n]*)?\r?\n$/,
  fieldReader: (limits) => new ResponseFieldReader(limits, true),
};
