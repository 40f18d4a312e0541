import { RemudaError } from '../../runtime/index.js';

/** Each code, with what it is a failure of. */
const KINDS = {
  CANCELLED: 'stream',
  RESET: 'stream',
  BAD_REQUEST_BODY: 'stream',
  BAD_RESPONSE: 'stream',
  BAD_CONTENT: 'stream',
  TOO_LARGE: 'stream',
  QUEUE_FULL: 'stream',
  UPGRADE_REFUSED: 'stream',
  UNSUPPORTED: 'stream',
  ABANDONED: 'stream',
  LOOKUP_FAILED: 'connection',
  CONNECT_FAILED: 'connection',
  TLS_FAILED: 'connection',
  PROXY_FAILED: 'connection',
  CONNECTION_LOST: 'connection',
  PROTOCOL_ERROR: 'connection',
  NOT_OPEN: 'down',
  CLOSED: 'down',
  CONNECT_TIMEOUT: 'timeout',
  QUEUE_TIMEOUT: 'timeout',
  INACTIVE: 'timeout',
  TIMEOUT: 'timeout',
} as const;

export type ClientErrorCode = keyof typeof KINDS;

/** How far a request had come when it failed. */
export type Processed = 'no' | 'maybe' | 'yes';

interface Details extends ErrorOptions {
  readonly processed?: Processed;
  readonly retrySafe?: boolean;
  readonly status?: number | undefined;
}

/** A request, a connection or a wait has failed. */
export class ClientError extends RemudaError<ClientErrorCode> {
  /** `stream` is this request alone, `connection` the transport under it, and `down` a connection that takes no more. */
  readonly kind: (typeof KINDS)[ClientErrorCode];
  /** Whether the server has acted on the request. It is `yes` once a response has begun. */
  readonly processed: Processed;
  /** Whether sending it again can do no harm: it was not processed, or is idempotent and had no response. */
  readonly retrySafe: boolean;
  /** The answer of a proxy or a server that refused a tunnel, an upgrade or an event stream. */
  readonly status: number | undefined;

  constructor(
    code: ClientErrorCode,
    message: string,
    { processed = 'no', retrySafe = processed === 'no', status, cause }: Details = {},
  ) {
    super(code, message, cause === undefined ? undefined : { cause });
    this.kind = KINDS[code];
    this.processed = processed;
    this.retrySafe = retrySafe;
    this.status = status;
  }
}

/** What has gone wrong, before it is known what that means for each request. */
export interface Failure {
  readonly code: ClientErrorCode;
  readonly message: string;
  readonly cause?: unknown;
  readonly status?: number | undefined;
}
