import type { ErrorCode } from './frames.js';

type Rule = readonly [scope: 'connection' | 'stream', code: ErrorCode, message: string, limit?: string];

const PROTOCOL = 'PROTOCOL_ERROR';
const CALM = 'ENHANCE_YOUR_CALM';

/**
 * The ways a peer can break the protocol or a limit. Each has a scope, a code, a message and perhaps an option name.
 */
const RULES = {
  BAD_PREFACE: ['connection', PROTOCOL, 'The connection does not begin with the preface of HTTP/2'],
  OLD_TLS: ['connection', 'INADEQUATE_SECURITY', 'HTTP/2 needs TLS 1.2 or later'],
  FRAME_TOO_LARGE: ['connection', 'FRAME_SIZE_ERROR', 'A frame is too large', 'maxFrameSizeReceived'],
  BAD_FRAME_LENGTH: ['connection', 'FRAME_SIZE_ERROR', 'A frame has the wrong length for its type'],
  BAD_PADDING: ['connection', PROTOCOL, 'A frame has more padding than payload'],
  NEEDS_STREAM: ['connection', PROTOCOL, 'A frame that belongs to a stream names none'],
  NEEDS_NO_STREAM: ['connection', PROTOCOL, 'A frame that belongs to the connection names a stream'],
  IDLE_STREAM: ['connection', PROTOCOL, 'A frame names a stream that has not been opened'],
  BAD_STREAM_ID: ['connection', PROTOCOL, 'A new stream has an identifier that the peer may not use'],
  REOPENED_STREAM: ['connection', 'STREAM_CLOSED', 'Headers arrived on a stream that has closed'],
  BROKEN_BLOCK: ['connection', PROTOCOL, 'A header block is interrupted, or continues without a beginning'],
  BAD_SETTING: ['connection', PROTOCOL, 'A setting has a value that is not allowed'],
  UNWANTED_PUSH: ['connection', PROTOCOL, 'A push was promised where none is allowed'],
  BAD_BLOCK: ['connection', 'COMPRESSION_ERROR', 'A header block cannot be decoded'],
  BAD_INDEX: ['connection', 'COMPRESSION_ERROR', 'A header block refers to an entry that is in no table'],
  BAD_TABLE_SIZE: ['connection', 'COMPRESSION_ERROR', 'A table size update is too large, misplaced or missing'],
  EMPTY_CONNECTION_UPDATE: ['connection', PROTOCOL, "The connection's window was updated by nothing"],
  CONNECTION_WINDOW_OVERFLOW: ['connection', 'FLOW_CONTROL_ERROR', 'A window was raised above its maximum'],
  CONNECTION_WINDOW_EXCEEDED: ['connection', 'FLOW_CONTROL_ERROR', "Data exceeds the connection's window"],
  BLOCK_TOO_LARGE: ['connection', CALM, 'A header block is too large, or in too many pieces', 'maxHeadersSize'],
  TOO_MANY_FRAMES: ['connection', CALM, 'Too many frames do no work', 'maxReceivedFrameRate'],
  TOO_MANY_RESETS: ['connection', CALM, 'Too many streams break the rules', 'maxResetStreamRate'],
  TOO_MANY_CANCELS: ['connection', CALM, 'Too many streams are cancelled', 'maxCancelStreamRate'],
  PREFACE_TIMEOUT: ['connection', PROTOCOL, 'The preface took too long to arrive', 'prefaceTimeout'],
  SETTINGS_TIMEOUT: ['connection', 'SETTINGS_TIMEOUT', 'The settings were not acknowledged', 'settingsTimeout'],
  BLOCK_TIMEOUT: ['connection', CALM, 'A header block took too long to arrive', 'requestTimeout'],

  TOO_MANY_STREAMS: ['stream', 'REFUSED_STREAM', 'Too many streams are open', 'maxConcurrentStreams'],
  CLOSED_STREAM: ['stream', 'STREAM_CLOSED', 'A frame arrived after the end of its stream'],
  BAD_PRIORITY_LENGTH: ['stream', 'FRAME_SIZE_ERROR', 'A PRIORITY frame is not five bytes long'],
  SELF_DEPENDENCY: ['stream', PROTOCOL, 'A stream depends on itself'],
  EMPTY_STREAM_UPDATE: ['stream', PROTOCOL, "A stream's window was updated by nothing"],
  STREAM_WINDOW_OVERFLOW: ['stream', 'FLOW_CONTROL_ERROR', "A stream's window was raised above its maximum"],
  STREAM_WINDOW_EXCEEDED: ['stream', 'FLOW_CONTROL_ERROR', "Data exceeds its stream's window"],
  WINDOW_TIMEOUT: ['stream', 'INTERNAL_ERROR', 'A window stayed shut while data waited for it', 'sendTimeout'],
  MALFORMED_FIELD: ['stream', PROTOCOL, 'The name or the value of a header is malformed'],
  CONNECTION_FIELD: ['stream', PROTOCOL, 'A header belongs to a connection of HTTP/1.1'],
  BAD_PSEUDO_FIELD: ['stream', PROTOCOL, 'A pseudo-header is missing, repeated, unknown, misplaced or malformed'],
  HOST_MISMATCH: ['stream', PROTOCOL, 'The host header contradicts :authority'],
  BAD_CONTENT_LENGTH: ['stream', PROTOCOL, 'The content-length is not the length of the body'],
  MISPLACED_FRAME: ['stream', PROTOCOL, 'Headers, data and trailers arrived out of order'],
  FIELDS_TOO_LARGE: ['stream', 'CANCEL', 'The headers or trailers pass a limit'],
} as const satisfies Record<string, Rule>;

export type ViolationName = keyof typeof RULES;

/** What a peer did wrong. It holds none of the peer's text, so it is safe in a log or a GOAWAY frame. */
export class Violation {
  readonly name: ViolationName;
  readonly scope: Rule[0];
  readonly code: ErrorCode;
  readonly message: string;
  /** The name of the option whose limit was exceeded, if any. */
  readonly limit: string | undefined;

  constructor(name: ViolationName, passed?: string) {
    const [scope, code, message, limit]: Rule = RULES[name];
    this.name = name;
    this.scope = scope;
    this.code = code;
    this.message = message;
    this.limit = passed ?? limit;
  }
}
