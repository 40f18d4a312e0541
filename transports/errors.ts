import { RemudaError } from '../runtime/index.js';

/** A listener could not open its port, or was asked for something in the wrong state. */
export class ListenError extends RemudaError<
  'ADDRESS_IN_USE' | 'ADDRESS_NOT_AVAILABLE' | 'ACCESS_DENIED' | 'LISTEN_FAILED' | 'ALREADY_STARTED' | 'NOT_RUNNING'
> {}

/** A socket failed, or was used wrongly. */
export class SocketError extends RemudaError<'SEND_TIMEOUT' | 'SEND_OVERFLOW' | 'READ_TIMEOUT' | 'BAD_READ' | 'BUSY'> {}

/** A certificate, key or TLS setting cannot be used. The message names the option, and never holds its value. */
export class TlsError extends RemudaError<'BAD_CERTIFICATE' | 'BAD_KEY' | 'KEY_MISMATCH' | 'BAD_TLS_OPTIONS'> {}

/** A connection's PROXY header is missing or malformed. */
export class ProxyHeaderError extends RemudaError<'BAD_PROXY_HEADER'> {
  constructor(fault: string) {
    super('BAD_PROXY_HEADER', `The PROXY header ${fault}`);
  }
}
