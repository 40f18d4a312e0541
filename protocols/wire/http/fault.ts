/**
 * The reasons to reject a peer's message. Each has a response status, a message and, for a limit, the option's name.
 */
const FAULTS = {
  MALFORMED_START_LINE: [400, 'The start line is malformed'],
  MALFORMED_TARGET: [400, 'The request target is malformed'],
  MALFORMED_FIELD: [400, 'A header line is malformed'],
  MALFORMED_CHUNK: [400, 'A chunk of the body is malformed'],
  BAD_HOST: [400, 'The host header is missing, repeated or malformed'],
  BAD_CONTENT_LENGTH: [400, 'The content-length is not one whole number'],
  AMBIGUOUS_FRAMING: [400, 'The transfer-encoding leaves the length of the body in doubt'],
  TRUNCATED: [400, 'The connection closed in the middle of a message'],
  UNSOLICITED: [400, 'Bytes arrived that answer no request'],
  UNKNOWN_CODING: [501, 'The only transfer coding supported is chunked'],
  UNSUPPORTED_METHOD: [501, 'CONNECT is not supported'],
  UNSUPPORTED_VERSION: [505, 'This version of HTTP is not supported'],
  HTTP2_PREFACE: [505, 'HTTP/2 cannot begin here'],
  UNKNOWN_EXPECTATION: [417, 'The only expectation supported is 100-continue'],
  TOO_MANY_EMPTY_LINES: [400, 'Too many empty lines precede the request', 'maxEmptyLines'],
  START_LINE_TOO_LONG: [414, 'The request line is too long', 'maxRequestLineLength'],
  FIELD_NAME_TOO_LONG: [431, 'A header name is too long', 'maxHeaderNameLength'],
  FIELD_VALUE_TOO_LONG: [431, 'A header value is too long', 'maxHeaderValueLength'],
  TOO_MANY_FIELDS: [431, 'There are too many headers', 'maxHeaders'],
  FIELDS_TOO_LARGE: [431, 'The headers are too large', 'maxHeadersSize'],
  CHUNK_LINE_TOO_LONG: [413, 'The extensions of a chunk are too long', 'maxChunkLineLength'],
  BODY_TOO_LARGE: [413, 'The body is too large', 'maxBodySize'],
  BODY_TOO_LARGE_TO_HOLD: [413, 'The body is too large to be read whole', 'maxBufferedBodySize'],
  TOO_MANY_FORM_FIELDS: [413, 'The form has too many fields', 'maxFormFields'],
  INFLATES_TOO_FAR: [413, 'The body grows too much when it is decompressed', 'maxRatio'],
  BAD_CONTENT_CODING: [400, 'The body is not compressed as its content-encoding says'],
  MALFORMED_BOUNDARY: [400, 'A boundary of the multipart body is not followed by CR LF'],
  MALFORMED_PART: [400, 'A header line of a part is malformed'],
  PART_HEAD_TOO_LARGE: [413, 'The headers of a part are too large', 'maxHeadersSize'],
  NO_BOUNDARY: [400, 'The boundary that the content-type names is not in the body'],
  UNFINISHED_MULTIPART: [400, 'The multipart body ends before its closing boundary'],
  HEAD_TIMEOUT: [408, 'The request head took too long to arrive', 'requestTimeout'],
  BODY_TIMEOUT: [408, 'The request body stopped arriving', 'bodyTimeout'],
  INACTIVE: [503, 'The request made no progress for too long', 'inactivityTimeout'],
} as const satisfies Record<string, readonly [status: number, message: string, limit?: string]>;

export type FaultCode = keyof typeof FAULTS;

/** Why a message was refused. It holds none of the peer's text, so it is safe in a log or a response. */
export class Fault {
  readonly type = 'fault';
  readonly code: FaultCode;
  readonly status: number;
  readonly message: string;
  /** The name of the option whose limit was exceeded, if any. */
  readonly limit: string | undefined;

  constructor(code: FaultCode) {
    const [status, message, limit]: readonly [number, string, string?] = FAULTS[code];
    this.code = code;
    this.status = status;
    this.message = message;
    this.limit = limit;
  }
}
