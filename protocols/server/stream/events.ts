import { eventChannel } from '../../../runtime/internal.js';
import type { Address } from '../../../transports/address.js';
import type { Fault, FaultCode } from '../../wire/http/fault.js';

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
