import { eventChannel } from '../../../../runtime/internal.js';
import type { Address } from '../../../../transports/address.js';
import type { ErrorCode } from '../../../wire/http2/frames.js';
import type { Violation } from '../../../wire/http2/violation.js';

/** Published on `remuda:http2:error` when a stream or a connection is ended because its client broke a rule. */
export interface Http2ErrorEvent {
  readonly scope: 'stream' | 'connection';
  /** The code that the client was sent, by its name in RFC 9113 §7. */
  readonly code: ErrorCode;
  readonly message: string;
  /** The name of the option whose limit the client exceeded, if any. */
  readonly limit: string | undefined;
  readonly peer: Address;
}

const publishError = eventChannel<Http2ErrorEvent>('http2:error');

export function publishViolation({ scope, code, message, limit }: Violation, peer: Address): void {
  publishError({ scope, code, message, limit, peer });
}
