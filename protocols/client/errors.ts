import { RemudaError } from '../../runtime/index.js';

/** Maps each error code to its `kind`. */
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

/** A description of what went wrong. Each affected request turns it into a `ClientError` of its own. */
export interface Failure {
  readonly code: ClientErrorCode;
  readonly message: string;
  readonly cause?: unknown;
  readonly status?: number | undefined;
}

interface Details extends ErrorOptions {
  readonly processed?: Processed;
  readonly retrySafe?: boolean;
  readonly status?: number | undefined;
}

/** A request, a connection or a wait has failed. `docs/reference/client-errors.md` lists the codes. */
export class ClientError extends RemudaError<ClientErrorCode> {
  /**
   * What failed. `stream` is only this request, and `connection` is the transport under it. `down` means that the
   * connection takes no more requests, and `timeout` that a time limit passed.
   */
  readonly kind: (typeof KINDS)[ClientErrorCode];
  /** Whether the server has acted on the request. It is `yes` once a response has begun. */
  readonly processed: Processed;
  /** Whether a retry is safe: the request was not processed, or it is idempotent and got no response. */
  readonly retrySafe: boolean;
  /** The status from a proxy or a server that refused a tunnel, an upgrade or an event stream. */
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
