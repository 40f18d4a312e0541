import type { FieldList } from './hpack/encoder.js';
import type { SendQueue } from './send-queue.js';

/** One stream's state (RFC 9113 §5.1), as two directions that each go from `idle` through `body` to `done`. */
export class Http2Stream<Owner = unknown> {
  readonly id: number;
  /** Whatever the machine's user keeps with the stream. */
  owner: Owner | undefined = undefined;
  method = '';
  /** The progress of the peer's message. A reset ends both directions. */
  remote: 'idle' | 'body' | 'done' = 'idle';
  /** The progress of our own message. `ending` means that END_STREAM is waiting behind queued data. */
  local: 'idle' | 'body' | 'ending' | 'done' = 'idle';
  /** What is left of each direction's declared length. */
  remoteLeft: number | undefined = undefined;
  localLeft: number | undefined = undefined;

  sendWindow = 0;
  queue: SendQueue | undefined = undefined;
  trailers: FieldList | undefined = undefined;

  receiveWindow = 0;
  /** The bytes that the reader has asked for, minus the bytes received. A negative value counts buffered bytes. */
  demand = 0;
  /** Whether the reader has ever asked for more than the window allowed. */
  isBeingRead = false;

  constructor(id: number) {
    this.id = id;
  }

  get isClosed(): boolean {
    return this.local === 'done' && this.remote === 'done';
  }

  /** The bytes that wait to be sent. */
  get queued(): number {
    return this.queue === undefined ? 0 : this.queue.size;
  }
}
