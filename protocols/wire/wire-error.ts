/** The local side asked for something that cannot be put on the wire. Nothing of it was sent. */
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
