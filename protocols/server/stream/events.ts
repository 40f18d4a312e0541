import { eventChannel } from '../../../runtime/internal.js';
import type { Address } from '../../../transports/address.js';
import type { Fault, FaultCode } from '../../wire/http/fault.js';

/** Why the server refused a request. */
export interface Refusal {
  readonly code: FaultCode;
  readonly status: number;
  readonly message: string;
  /** The name of the option whose limit the request exceeded, if any. */
  readonly limit: string | undefined;
}

/** Published on `remuda:http:refused` for each request that is malformed or exceeds a limit. */
export interface RequestRefusedEvent extends Refusal {
  readonly peer: Address;
}

const publish = eventChannel<RequestRefusedEvent>('http:refused');

export function publishRefusal({ code, status, message, limit }: Fault, peer: Address): void {
  publish({ code, status, message, limit, peer });
}
