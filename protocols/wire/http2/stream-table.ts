import { Http2Stream } from './stream.js';

/** How many of the streams that we have reset are remembered. */
const REMEMBERED = 1024;

/** Tracks a connection's open streams, and what is known about the other stream identifiers (RFC 9113 §5.1.1). */
export class StreamTable<Owner> {
  localCount = 0;
  remoteCount = 0;
  nextLocalId: number;
  lastRemoteId = 0;
  /** The last of the peer's streams that our GOAWAY has promised to serve. */
  lastAcceptedId = Infinity;
  readonly #open = new Map<number, Http2Stream<Owner>>();
  #reset: Set<number> | undefined = undefined;
  #highestForgotten = 0;
  /** The bounds, both exclusive, of the last range of identifiers that the peer skipped. */
  #gapStart = 0;
  #gapEnd = 0;

  constructor(firstLocalId: 1 | 2) {
    this.nextLocalId = firstLocalId;
  }

  get size(): number {
    return this.#open.size;
  }

  [Symbol.iterator](): IterableIterator<Http2Stream<Owner>> {
    return this.#open.values();
  }

  get(id: number): Http2Stream<Owner> | undefined {
    return this.#open.get(id);
  }

  isLocal(id: number): boolean {
    return (id & 1) === this.nextLocalId % 2;
  }

  isIdle(id: number): boolean {
    return this.isLocal(id) ? id >= this.nextLocalId : id > this.lastRemoteId;
  }

  wasSkipped(id: number): boolean {
    return !this.isLocal(id) && id > this.#gapStart && id < this.#gapEnd;
  }

  /** Whether to ignore frames on this closed stream, because the peer may have sent them before it knew we ended it. */
  isIgnored(id: number): boolean {
    if (id > this.lastAcceptedId && !this.isLocal(id)) return true;
    return id <= this.#highestForgotten || this.#reset?.has(id) === true;
  }

  /** Records that the peer has used an identifier, even if no stream is opened for it. */
  useRemoteId(id: number): void {
    if (id > this.lastRemoteId + 2) {
      this.#gapStart = this.lastRemoteId;
      this.#gapEnd = id;
    }
    this.lastRemoteId = id;
  }

  /** Opens the peer's stream `id`, or else the next of our own. */
  open(id = this.nextLocalId): Http2Stream<Owner> {
    if (id === this.nextLocalId) {
      this.nextLocalId += 2;
      this.localCount++;
    } else {
      this.remoteCount++;
    }
    const stream = new Http2Stream<Owner>(id);
    this.#open.set(id, stream);
    return stream;
  }

  remove({ id }: Http2Stream<Owner>): void {
    if (!this.#open.delete(id)) return;
    if (this.isLocal(id)) this.localCount--;
    else this.remoteCount--;
  }

  noteReset(id: number): void {
    this.#reset ??= new Set();
    if (this.#reset.add(id).size <= REMEMBERED) return;
    const [oldest = 0] = this.#reset;
    this.#reset.delete(oldest);
    this.#highestForgotten = Math.max(this.#highestForgotten, oldest);
  }
}
