import { RemudaError } from '../runtime/errors.js';

/** A listener could not open its port, or was asked for something in the wrong state. */
export class ListenError extends RemudaError<
  'ADDRESS_IN_USE' | 'ADDRESS_NOT_AVAILABLE' | 'ACCESS_DENIED' | 'LISTEN_FAILED' | 'ALREADY_STARTED' | 'NOT_RUNNING'
> {}

/** A socket failed, or was used wrongly. */
export class SocketError extends RemudaError<'SEND_TIMEOUT' | 'SEND_OVERFLOW' | 'READ_TIMEOUT' | 'BAD_READ'> {}
