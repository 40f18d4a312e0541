import { spendLength } from '../http/body-length.js';
import { type IncomingHeaders, NO_FIELDS, type OutgoingHeaders, type Payload, sizeOf } from '../http/fields.js';
import type { Output } from '../http/output.js';
import { WireError } from '../wire-error.js';
import { BlockReader } from './block-reader.js';
import type { MachineEvent } from './events.js';
import { FrameReader } from './frame-reader.js';
import { FrameWriter } from './frame-writer.js';
import { type ErrorCode, Flag, FrameType, MAX_STREAM_ID, PREFACE } from './frames.js';
import { DEFAULT_TABLE_SIZE } from './hpack/dynamic-table.js';
import type { FieldList } from './hpack/encoder.js';
import { Inflow } from './inflow.js';
import type { MachineOptions } from './options.js';
import { Outflow, type OutflowOwner } from './outflow.js';
import { RateLimiter } from './rate-limiter.js';
import type { ReceivedFields } from './received-fields.js';
import { listFields } from './sent-fields.js';
import { DEFAULT_SETTINGS, decodeSettings, encodeSettings, type Settings } from './settings.js';
import type { Http2Stream } from './stream.js';
import { StreamTable } from './stream-table.js';
import { Violation } from './violation.js';

/** Each new stream, and each DATA frame we send, lets the peer send this many overhead frames, such as PING. */
const OVERHEAD_CREDIT = 4;
const MAX_OVERHEAD_CREDIT = 16_384;
const MAX_CANCEL_CREDIT = 1000;
/** A peer earns no credit when its small windows force us to send DATA frames shorter than this. */
const SMALL_DATA_FRAME = 128;

const NO_BYTES = Buffer.alloc(0);

/**
 * The state machine shared by the client and server sides of an HTTP/2 connection (RFC 9113). Pass received bytes to
 * `receive`, and pull events from `next`. The `send` methods queue output, `sendQueued` splits bodies into frames, and
 * `flush` writes the frames to an `Output`. The machine uses no socket and no clock.
 *
 * - The events depend only on the bytes, not on how they were split into chunks.
 * - Every field block is decoded, and every DATA frame counts towards the connection's window, even on a closed stream.
 * - A command that throws has written nothing.
 * - After a connection error nothing more is parsed.
 */
export abstract class Machine<Owner, HeadEvent> implements OutflowOwner<Http2Stream<Owner>> {
  readonly streams: StreamTable<Owner>;
  readonly outflow: Outflow<Http2Stream<Owner>>;
  readonly remoteSettings: Settings = { ...DEFAULT_SETTINGS };
  /** Whether the peer's first settings have arrived, and whether it has acknowledged ours. */
  hasPreface = false;
  isAcknowledged = false;
  hasReceivedGoaway = false;
  hasFailed = false;
  /** The number of field blocks that have arrived whole. */
  blockCount = 0;
  protected readonly options: MachineOptions;
  protected readonly writer: FrameWriter;
  protected readonly block: BlockReader;
  readonly #frame: FrameReader;
  readonly #inflow: Inflow;
  readonly #overheadFrames: RateLimiter;
  readonly #resets: RateLimiter;
  readonly #cancels: RateLimiter;
  #now = 0;
  #advanced: Http2Stream<Owner>[] = [];

  constructor(options: MachineOptions, output: Output, opensStreams: boolean, own: Partial<Settings>) {
    this.options = options;
    this.streams = new StreamTable(opensStreams ? 1 : 2);
    this.writer = new FrameWriter(output);
    this.block = new BlockReader(options);
    this.outflow = new Outflow(this.writer, options.streamWindowDataThreshold, this);
    this.#frame = new FrameReader(options.maxFrameSizeReceived, !opensStreams);
    this.#inflow = new Inflow(options, this.writer);
    this.#overheadFrames = new RateLimiter(options.maxReceivedFrameRate, 'TOO_MANY_FRAMES', MAX_OVERHEAD_CREDIT);
    this.#resets = new RateLimiter(options.maxResetStreamRate, 'TOO_MANY_RESETS');
    this.#cancels = new RateLimiter(options.maxCancelStreamRate, 'TOO_MANY_CANCELS', MAX_CANCEL_CREDIT);
    this.block.decoder.setLimit(Math.max(options.maxDecodeTableSize, DEFAULT_TABLE_SIZE));
    this.writer.encoder.resize(Math.min(options.maxEncodeTableSize, DEFAULT_TABLE_SIZE));

    if (opensStreams) this.writer.bytes(PREFACE);
    const settings = {
      ...DEFAULT_SETTINGS,
      headerTableSize: options.maxDecodeTableSize,
      maxConcurrentStreams: options.maxConcurrentStreams,
      initialWindowSize: this.#inflow.advertised,
      maxFrameSize: options.maxFrameSizeReceived,
      maxHeaderListSize: options.maxHeadersSize,
      ...own,
    };
    this.writer.frame(FrameType.SETTINGS, 0, 0, encodeSettings(settings));
    this.#inflow.begin();
  }

  /** Handles a HEADERS block on an idle stream. This method and the next three may throw a `Violation`. */
  protected abstract onNewStream(id: number, fields: ReceivedFields): HeadEvent | undefined;
  /** Handles a HEADERS block on a stream that we opened or were promised, before its final response has arrived. */
  protected abstract onHead(stream: Http2Stream<Owner>, fields: ReceivedFields): HeadEvent;
  protected abstract onPromise(id: number, fields: ReceivedFields): HeadEvent | undefined;
  protected abstract checkSetting(name: keyof Settings, value: number): void;

  /** Whether a field block has partly arrived. No other frame can be processed until the block ends. */
  get isMidBlock(): boolean {
    return this.block.isOpen || (this.#frame.isMidFrame && this.#frame.type === FrameType.HEADERS);
  }

  /** Whether `sendQueued` would write anything. */
  get canSend(): boolean {
    return this.outflow.canSend;
  }

  /** `now` is the time in milliseconds on any clock. The rate limiters use it. */
  receive(bytes: Buffer, now: number): void {
    this.#now = now;
    if (!this.hasFailed) this.#frame.push(bytes);
  }

  /** The next event, or undefined when more input is needed. */
  next(): HeadEvent | MachineEvent<Owner> | undefined {
    try {
      while (!this.hasFailed && this.#frame.next()) {
        const event = this.#onFrame(this.#frame);
        if (event !== undefined) return event;
      }
      return undefined;
    } catch (thrown) {
      return this.#onViolation(thrown);
    }
  }

  /** Asks for `size` more bytes of a stream's body. */
  want(stream: Http2Stream<Owner>, size: number): void {
    stream.demand += size;
    this.#inflow.topUp(stream);
  }

  /** Lets the peer send `size` more bytes of a body that nobody will read. */
  discard(stream: Http2Stream<Owner>, size: number): void {
    this.#inflow.discard(stream, size);
  }

  /** Queues a piece of a body. Throws if it does not fit a declared length. */
  sendData(stream: Http2Stream<Owner>, payload: Payload, isLast: boolean, size = sizeOf(payload)): void {
    this.expectLocal(stream, 'body');
    if (stream.localLeft !== undefined) stream.localLeft = spendLength(stream.localLeft, size, isLast);
    this.outflow.push(stream, payload, size);
    if (isLast) this.outflow.end(stream);
  }

  sendTrailers(stream: Http2Stream<Owner>, trailers: OutgoingHeaders): void {
    this.expectLocal(stream, 'body');
    const fields = listFields([], trailers);
    if (stream.localLeft !== undefined) spendLength(stream.localLeft, 0, true);
    if (fields.length > 0) stream.trailers = fields;
    this.outflow.end(stream);
  }

  /** Closes a stream at once, and drops what it had queued. */
  sendReset(stream: Http2Stream<Owner>, code: ErrorCode): void {
    if (!stream.isClosed) this.#reset(stream.id, code);
  }

  /** `payload` is eight bytes, which the peer echoes in a `pong` event. */
  sendPing(payload: Uint8Array): void {
    this.#overheadFrames.earn(1);
    this.writer.frame(FrameType.PING, 0, 0, payload);
  }

  /** Step one of a graceful shutdown (§6.8): the peer should open no more streams, but those in flight are served. */
  sendGoawayNotice(): void {
    if (this.streams.lastAcceptedId === Infinity) this.writer.goaway(MAX_STREAM_ID, 'NO_ERROR', '');
  }

  /** Step two: later streams are ignored, and the GOAWAY frame tells the peer that they were not processed. */
  sendGoaway(code: ErrorCode = 'NO_ERROR', reason = ''): void {
    const { streams } = this;
    streams.lastAcceptedId = Math.min(streams.lastAcceptedId, streams.lastRemoteId);
    this.writer.goaway(streams.lastAcceptedId, code, reason);
  }

  /** Ends the connection because of the peer's error. */
  fail({ code, message }: Violation): void {
    if (!this.hasFailed) this.sendGoaway(code, message);
    this.hasFailed = true;
  }

  /** Writes about `budget` bytes of queued bodies as frames. Returns the stream of each frame written. */
  sendQueued(budget: number): readonly Http2Stream<Owner>[] {
    if (this.canSend) this.outflow.send(budget);
    const advanced = this.#advanced;
    this.#advanced = [];
    return advanced;
  }

  /** Writes one frame of a stream's body out of turn, if the windows allow. */
  sendQueuedOf(stream: Http2Stream<Owner>): void {
    if (this.canSend) this.outflow.sendFrameOf(stream);
  }

  flush(): void {
    this.writer.flush();
  }

  onDataSent(stream: Http2Stream<Owner>, length: number): void {
    this.#advanced.push(stream);
    if (length >= SMALL_DATA_FRAME || stream.queued === 0) this.#overheadFrames.earn(OVERHEAD_CREDIT);
  }

  onEndSent(stream: Http2Stream<Owner>): void {
    stream.local = 'done';
    this.#cancels.earn(1);
    if (stream.isClosed) this.streams.remove(stream);
  }

  protected openStream(method: string, id?: number): Http2Stream<Owner> {
    const stream = this.streams.open(id);
    stream.method = method;
    stream.sendWindow = this.outflow.initial;
    stream.receiveWindow = this.#inflow.initial;
    this.#overheadFrames.earn(OVERHEAD_CREDIT);
    return stream;
  }

  /** Registers the identifier of a stream that the peer opens. Returns false if the stream must be ignored. */
  protected admit(id: number): boolean {
    const { streams } = this;
    if (id === 0 || streams.isLocal(id) || !streams.isIdle(id)) throw new Violation('BAD_STREAM_ID');
    streams.useRemoteId(id);
    if (id > streams.lastAcceptedId) this.#overheadFrames.spend(this.#now);
    else if (streams.remoteCount >= this.options.maxConcurrentStreams) throw new Violation('TOO_MANY_STREAMS');
    return id <= streams.lastAcceptedId;
  }

  /** Cancels an admitted stream without counting it as the peer's error. */
  protected decline(id: number): void {
    this.#overheadFrames.spend(this.#now);
    this.#reset(id, 'CANCEL');
  }

  /** The peer's head has arrived, and announced a body of this length. */
  protected expectBody(stream: Http2Stream<Owner>, length: number | undefined, hasEnded: boolean): void {
    stream.remote = 'body';
    stream.remoteLeft = length;
    if (hasEnded) this.#onEndReceived(stream);
  }

  protected sendHead(stream: Http2Stream<Owner>, fields: FieldList, length: number | undefined, isLast: boolean): void {
    this.writer.headers(stream.id, fields, isLast);
    stream.local = 'body';
    stream.localLeft = length;
    if (isLast) this.onEndSent(stream);
  }

  protected expectLocal(stream: Http2Stream<Owner>, state: 'idle' | 'body'): void {
    if (stream.local === state) return;
    const fault = state === 'idle' ? 'A head has been sent already' : 'No body is open: send a head first, end once';
    throw new WireError('OUT_OF_ORDER', fault);
  }

  protected applySettings(payload: Buffer): void {
    const { remoteSettings: settings, options, writer } = this;
    for (const [name, value] of decodeSettings(payload)) {
      // RFC 8441 §3: what has been allowed cannot be taken back.
      if (name === 'enableConnectProtocol' && value < settings[name]) throw new Violation('BAD_SETTING');
      this.checkSetting(name, value);
      settings[name] = value;
      if (name === 'headerTableSize') writer.encoder.resize(Math.min(value, options.maxEncodeTableSize));
    }
    writer.maxFrameSize = Math.min(settings.maxFrameSize, options.maxFrameSizeSent);
    this.outflow.setInitial(settings.initialWindowSize, this.streams);
  }

  #onFrame(frame: FrameReader): HeadEvent | MachineEvent<Owner> | undefined {
    const { type } = frame;
    if (!this.hasPreface && (type !== FrameType.SETTINGS || frame.has(Flag.ACK))) throw new Violation('BAD_PREFACE');
    if (type === FrameType.HEADERS || type === FrameType.CONTINUATION || type === FrameType.PUSH_PROMISE) {
      const fields = this.block.read(frame);
      return fields && this.#onBlock(fields);
    }
    if (this.block.isOpen) throw new Violation('BROKEN_BLOCK');
    if (type === FrameType.DATA) return this.#onData(frame);

    this.#overheadFrames.spend(this.#now);
    const isConnectionFrame = type === FrameType.SETTINGS || type === FrameType.PING || type === FrameType.GOAWAY;
    if (isConnectionFrame && frame.streamId !== 0) throw new Violation('NEEDS_NO_STREAM');
    if (type === FrameType.WINDOW_UPDATE) this.#onWindowUpdate(frame);
    else if (type === FrameType.PRIORITY) checkPriority(frame);
    else if (type === FrameType.RST_STREAM) return this.#onReset(frame);
    else if (type === FrameType.SETTINGS) return this.#onSettings(frame);
    else if (type === FrameType.PING) return this.#onPing(frame);
    else if (type === FrameType.GOAWAY) return this.#onGoaway(frame);
    return undefined;
  }

  #onBlock(fields: ReceivedFields): HeadEvent | MachineEvent<Owner> | undefined {
    const { streamId: id, promisedId, endsStream, dependsOnItself } = this.block;
    const { streams } = this;
    this.blockCount++;
    if (dependsOnItself) fields.error = new Violation('SELF_DEPENDENCY');
    if (promisedId !== undefined) return this.onPromise(promisedId, fields);
    if (streams.isIdle(id)) return this.onNewStream(id, fields);

    const stream = streams.get(id);
    if (stream === undefined) {
      if (!streams.isIgnored(id)) throw new Violation(streams.wasSkipped(id) ? 'BAD_STREAM_ID' : 'REOPENED_STREAM');
      return void this.#overheadFrames.spend(this.#now);
    }
    if (stream.remote === 'done') throw new Violation('CLOSED_STREAM');
    if (stream.remote === 'idle') {
      // Rate-limited, because a peer could send 1xx responses for ever.
      this.#overheadFrames.spend(this.#now);
      return this.onHead(stream, fields);
    }
    fields.expectValid();
    if (fields.pseudoCount > 0) throw new Violation('BAD_PSEUDO_FIELD');
    if (!endsStream) throw new Violation('MISPLACED_FRAME');
    return this.#deliver(stream, NO_BYTES, fields.headers);
  }

  #onData(frame: FrameReader): MachineEvent<Owner> | undefined {
    const stream = this.#streamOf(frame);
    frame.stripPadding();
    // Discarded DATA still spent the connection's window (§6.9).
    this.#inflow.spendConnection(frame.length);
    const size = frame.end - frame.start;
    const isLast = frame.has(Flag.END_STREAM);
    if (size > 0 && stream !== undefined) this.#overheadFrames.earn(1);
    else if (size < SMALL_DATA_FRAME) this.#overheadFrames.spend(this.#now);
    if (stream === undefined && this.streams.isIgnored(frame.streamId)) return undefined;
    if (stream?.remote !== 'body') throw new Violation(stream?.remote === 'idle' ? 'MISPLACED_FRAME' : 'CLOSED_STREAM');
    this.#inflow.spendStream(stream, frame.length, size);
    const event = this.#deliver(stream, frame.payload(), isLast ? NO_FIELDS : undefined);
    this.#inflow.topUp(stream);
    return size > 0 || isLast ? event : undefined;
  }

  #deliver(stream: Http2Stream<Owner>, data: Buffer, trailers: IncomingHeaders | undefined): MachineEvent<Owner> {
    if (stream.remoteLeft !== undefined) {
      stream.remoteLeft -= data.length;
      const isShort = trailers !== undefined && stream.remoteLeft > 0;
      if (isShort || stream.remoteLeft < 0) throw new Violation('BAD_CONTENT_LENGTH');
    }
    if (trailers !== undefined) this.#onEndReceived(stream);
    return { type: 'data', stream, data, trailers };
  }

  #onEndReceived(stream: Http2Stream<Owner>): void {
    stream.remote = 'done';
    if (stream.isClosed) this.streams.remove(stream);
  }

  #onWindowUpdate(frame: FrameReader): void {
    frame.expectLength(4);
    const increment = frame.takeUint31();
    if (frame.streamId === 0) this.outflow.growConnection(increment);
    const stream = frame.streamId === 0 ? undefined : this.#streamOf(frame);
    if (stream !== undefined) this.outflow.growStream(stream, increment);
  }

  #onReset(frame: FrameReader): MachineEvent<Owner> | undefined {
    frame.expectLength(4);
    const stream = this.#streamOf(frame);
    if (stream === undefined) return undefined;
    if (!this.streams.isLocal(stream.id) && stream.local !== 'done') this.#cancels.spend(this.#now);
    this.#close(stream);
    return { type: 'reset', stream, code: frame.takeErrorCode() };
  }

  #onSettings(frame: FrameReader): MachineEvent<Owner> | undefined {
    if (frame.has(Flag.ACK)) {
      frame.expectLength(0);
      this.isAcknowledged = true;
      this.block.decoder.setLimit(this.options.maxDecodeTableSize);
      this.#inflow.onAcknowledged(this.streams);
      return undefined;
    }
    this.applySettings(frame.payload());
    this.hasPreface = true;
    this.writer.frame(FrameType.SETTINGS, Flag.ACK, 0);
    return { type: 'settings' };
  }

  #onPing(frame: FrameReader): MachineEvent<Owner> | undefined {
    frame.expectLength(8);
    if (frame.has(Flag.ACK)) return { type: 'pong', payload: frame.payload() };
    this.writer.frame(FrameType.PING, Flag.ACK, 0, frame.payload());
    return undefined;
  }

  #onGoaway(frame: FrameReader): MachineEvent<Owner> {
    const lastId = frame.takeUint31();
    const code = frame.takeErrorCode();
    const unprocessed = [...this.streams].filter(({ id }) => id > lastId && this.streams.isLocal(id));
    for (const stream of unprocessed) {
      this.#close(stream);
      this.streams.noteReset(stream.id);
    }
    this.hasReceivedGoaway = true;
    return { type: 'goaway', code, reason: frame.payload(), unprocessed };
  }

  /** Returns the stream of a frame whose type cannot open a stream, or undefined if the stream has closed. */
  #streamOf({ streamId }: FrameReader): Http2Stream<Owner> | undefined {
    if (streamId === 0) throw new Violation('NEEDS_STREAM');
    if (this.streams.isIdle(streamId)) throw new Violation('IDLE_STREAM');
    return this.streams.get(streamId);
  }

  #onViolation(violation: unknown): MachineEvent<Owner> {
    if (!(violation instanceof Violation)) throw violation;
    const isBlock = this.#frame.type === FrameType.PUSH_PROMISE || this.#frame.type === FrameType.CONTINUATION;
    const id = (isBlock ? this.block.promisedId : undefined) ?? this.#frame.streamId;
    // §6.4: an idle stream cannot be reset.
    if (violation.scope === 'connection' || this.streams.isIdle(id)) {
      this.fail(violation);
      return { type: 'connectionError', violation };
    }
    // A peer that has not seen our settings cannot know how many streams are too many.
    const isExcused = violation.name === 'TOO_MANY_STREAMS' && !this.isAcknowledged;
    try {
      (isExcused ? this.#overheadFrames : this.#resets).spend(this.#now);
    } catch (excess) {
      return this.#onViolation(excess);
    }
    return { type: 'streamError', stream: this.#reset(id, violation.code), violation };
  }

  #reset(id: number, code: ErrorCode): Http2Stream<Owner> | undefined {
    const stream = this.streams.get(id);
    if (stream !== undefined) this.#close(stream);
    this.streams.noteReset(id);
    this.writer.reset(id, code);
    return stream;
  }

  #close(stream: Http2Stream<Owner>): void {
    stream.local = 'done';
    stream.remote = 'done';
    this.outflow.drop(stream);
    this.streams.remove(stream);
  }
}

/** §5.3.2: priorities are deprecated, so a PRIORITY frame is validated and then ignored. */
function checkPriority(frame: FrameReader): void {
  if (frame.streamId === 0) throw new Violation('NEEDS_STREAM');
  if (frame.length !== 5) throw new Violation('BAD_PRIORITY_LENGTH');
  if (frame.takeDependency() === frame.streamId) throw new Violation('SELF_DEPENDENCY');
}
