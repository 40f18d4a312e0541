import { eventChannel } from '../../../runtime/events.js';
import type { Address } from '../../../transports/socket/types.js';
import type { Fault, FaultCode } from '../../wire/http/fault.js';
import type { ErrorCode } from '../../wire/http2/frames.js';
import type { Violation } from '../../wire/http2/violation.js';

/** Why the server refused a request. */
export interface Refusal {
  readonly code: FaultCode;
  readonly status: number;
  readonly message: string;
  /** The option that sets the limit, if the request passed one. */
  readonly limit: string | undefined;
}

/** Published on `remuda:http:refused` for each request that is malformed or passes a limit. */
export interface RequestRefusedEvent extends Refusal {
  readonly peer: Address;
}

const publish = eventChannel<RequestRefusedEvent>('http:refused');

export function publishRefusal({ code, status, message, limit }: Fault, peer: Address): void {
  publish({ code, status, message, limit, peer });
}

/** Published on `remuda:http2:error` when a stream or a connection is ended because its client broke a rule. */
export interface Http2ErrorEvent {
  readonly scope: 'stream' | 'connection';
  /** The code that the client was sent, by its name in RFC 9113 §7. */
  readonly code: ErrorCode;
  readonly message: string;
  /** The option that sets the limit, if the client passed one. */
  readonly limit: string | undefined;
  readonly peer: Address;
}

const publishError = eventChannel<Http2ErrorEvent>('http2:error');

export function publishViolation({ scope, code, message, limit }: Violation, peer: Address): void {
  publishError({ scope, code, message, limit, peer });
}
