import type { IncomingHeaders } from '../http/fields.js';
import type { ErrorCode } from './frames.js';
import type { Http2Stream } from './stream.js';
import type { Violation } from './violation.js';

/** What either end of a connection hears from the other, besides the heads of messages. */
export type MachineEvent<Owner> =
  /** A piece of a body. `trailers` comes with the last, which may be empty. */
  | {
      readonly type: 'data';
      readonly stream: Http2Stream<Owner>;
      readonly data: Buffer;
      readonly trailers: IncomingHeaders | undefined;
    }
  /** The peer has reset a stream. */
  | { readonly type: 'reset'; readonly stream: Http2Stream<Owner>; readonly code: ErrorCode }
  /** We have reset a stream for the peer's fault. One that was never announced is undefined. */
  | { readonly type: 'streamError'; readonly stream: Http2Stream<Owner> | undefined; readonly violation: Violation }
  /** We have ended the connection for the peer's fault. No event follows. */
  | { readonly type: 'connectionError'; readonly violation: Violation }
  /** The peer takes no more streams. Those of ours that it has not processed, and never will, are closed. */
  | {
      readonly type: 'goaway';
      readonly code: ErrorCode;
      readonly reason: Buffer;
      readonly unprocessed: readonly Http2Stream<Owner>[];
    }
  /** The peer's settings have arrived or changed. */
  | { readonly type: 'settings' }
  | { readonly type: 'pong'; readonly payload: Buffer };
