import type { IncomingHeaders } from '../http/fields.js';
import type { ErrorCode } from './frames.js';
import type { Http2Stream } from './stream.js';
import type { Violation } from './violation.js';

/** The events that both clients and servers receive. Each side adds its own events for message heads. */
export type MachineEvent<Owner> =
  /** A chunk of a body. `trailers` is defined only on the last chunk, whose `data` may be empty. */
  | {
      readonly type: 'data';
      readonly stream: Http2Stream<Owner>;
      readonly data: Buffer;
      readonly trailers: IncomingHeaders | undefined;
    }
  /** The peer has reset a stream. */
  | { readonly type: 'reset'; readonly stream: Http2Stream<Owner>; readonly code: ErrorCode }
  /** We reset a stream because of the peer's error. `stream` is undefined if the stream was not open. */
  | { readonly type: 'streamError'; readonly stream: Http2Stream<Owner> | undefined; readonly violation: Violation }
  /** We ended the connection because of the peer's error. No event follows. */
  | { readonly type: 'connectionError'; readonly violation: Violation }
  /** The peer accepts no more streams. `unprocessed` lists our streams that it will never process, now closed. */
  | {
      readonly type: 'goaway';
      readonly code: ErrorCode;
      readonly reason: Buffer;
      readonly unprocessed: readonly Http2Stream<Owner>[];
    }
  /** The peer's settings have arrived or changed. */
  | { readonly type: 'settings' }
  | { readonly type: 'pong'; readonly payload: Buffer };
