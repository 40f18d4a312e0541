/** The local side tried to send something that the protocol does not allow. None of it was sent. */
export class WireError extends Error {
  readonly code:
    | 'INVALID_HEADER'
    | 'INVALID_STATUS'
    | 'INVALID_REQUEST'
    | 'INVALID_EVENT'
    | 'INVALID_COOKIE'
    | 'INVALID_FRAME'
    | 'BODY_LENGTH'
    | 'OUT_OF_ORDER';

  constructor(code: WireError['code'], message: string) {
    super(message);
    this.name = 'WireError';
    this.code = code;
  }
}
