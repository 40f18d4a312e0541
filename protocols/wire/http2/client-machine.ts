import { Fault } from '../http/fault.js';
import { declaredLength, type IncomingHeaders, type Payload, sizeOf } from '../http/fields.js';
import type { Output } from '../http/output.js';
import { declaresLength, type RequestHead } from '../http/request-head.js';
import { mergeLengths } from '../http/response-fields.js';
import { isBodiless } from '../http/status.js';
import { WireError } from '../wire-error.js';
import { MAX_STREAM_ID } from './frames.js';
import { Machine } from './machine.js';
import { bodyLengthOf, RequestReader, statusOf } from './messages.js';
import type { MachineOptions } from './options.js';
import type { ReceivedFields } from './received-fields.js';
import { responseRepair } from './response-repair.js';
import { listRequest, type OutgoingRequest } from './sent-fields.js';
import type { Settings } from './settings.js';
import type { Http2Stream } from './stream.js';
import { Violation } from './violation.js';

export type ResponseEvent<Owner> =
  /** Another head follows an `inform`. If the stream's `remote` is `done`, no `data` follows. */
  | {
      readonly type: 'inform' | 'response';
      readonly stream: Http2Stream<Owner>;
      readonly status: number;
      readonly headers: IncomingHeaders;
      readonly setCookie: readonly string[];
      /** Undefined if the length is known only once the body has ended. */
      readonly bodyLength: number | undefined;
    }
  /** A server push: the server will send the response to the request `head` on `stream`. */
  | {
      readonly type: 'push';
      readonly stream: Http2Stream<Owner>;
      readonly parent: Http2Stream<Owner>;
      readonly head: RequestHead;
    };

export interface ClientMachineOptions extends MachineOptions {
  readonly enablePush: boolean;
  /** Whether to read fields that two parsers could read differently. Default: false. */
  readonly lenient?: boolean;
}

/** The client side of an HTTP/2 connection: it writes requests and reads responses. */
export class ClientMachine<Owner> extends Machine<Owner, ResponseEvent<Owner>> {
  readonly #promises: RequestReader | undefined;
  readonly #isLenient: boolean;

  constructor(options: ClientMachineOptions, output: Output) {
    super(options, output, true, { enablePush: Number(options.enablePush) });
    this.#promises = options.enablePush ? new RequestReader(options, false) : undefined;
    this.#isLenient = options.lenient === true;
    this.block.repair = responseRepair(this.#isLenient);
  }

  /** Whether no further stream can ever be opened. */
  get isSpent(): boolean {
    return this.hasReceivedGoaway || this.hasFailed || this.streams.nextLocalId > MAX_STREAM_ID;
  }

  /** How many more streams may be opened now. */
  get capacity(): number {
    return this.isSpent ? 0 : Math.max(this.remoteSettings.maxConcurrentStreams - this.streams.localCount, 0);
  }

  /** Sends a whole request. */
  sendRequest(request: OutgoingRequest, body: Payload): Http2Stream<Owner> {
    const size = sizeOf(body);
    const stream = this.#open(request, declaresLength(request.method, size) ? size : undefined, size === 0);
    if (size > 0) this.sendData(stream, body, true, size);
    return stream;
  }

  /** Begins a request whose body follows. */
  sendHeaders(request: OutgoingRequest): Http2Stream<Owner> {
    return this.#open(request, declaredLength(request.headers), false);
  }

  protected onNewStream(): never {
    throw new Violation('IDLE_STREAM');
  }

  protected onHead(stream: Http2Stream<Owner>, fields: ReceivedFields): ResponseEvent<Owner> {
    const { endsStream } = this.block;
    const { headers, setCookie = [] } = fields;
    const status = statusOf(fields);
    if (status < 200) {
      if (endsStream) throw new Violation('MISPLACED_FRAME');
      return { type: 'inform', stream, status, headers, setCookie, bodyLength: 0 };
    }
    mergeLengths(headers, this.#isLenient);
    let bodyLength: number | undefined;
    if (stream.method === 'CONNECT' && status < 300) bodyLength = endsStream ? 0 : undefined;
    else bodyLength = isBodiless(stream.method, status) ? 0 : bodyLengthOf(headers, endsStream);
    this.expectBody(stream, bodyLength, endsStream);
    return { type: 'response', stream, status, headers, setCookie, bodyLength };
  }

  /**
   * RFC 9113 §6.6 and §8.4. A promise is declined, and is not an error, if the server may have sent it before it saw
   * our RST_STREAM or our setting that disables push.
   */
  protected onPromise(id: number, fields: ReceivedFields): ResponseEvent<Owner> | undefined {
    const { streams } = this;
    const parentId = this.block.streamId;
    const parent = streams.get(parentId);
    const isOpen = parent === undefined ? streams.isIgnored(parentId) : parent.remote !== 'done';
    const isBarred = this.#promises === undefined && this.isAcknowledged;
    if (isBarred || !isOpen || !streams.isLocal(parentId)) throw new Violation('UNWANTED_PUSH');
    if (!this.admit(id)) return undefined;
    if (parent === undefined || this.#promises === undefined) return void this.decline(id);

    const head = readPromise(this.#promises, fields);
    const stream = this.openStream(head.method, id);
    stream.local = 'done';
    return { type: 'push', stream, parent, head };
  }

  protected checkSetting(name: keyof Settings, value: number): void {
    if (name === 'enablePush' && value !== 0) throw new Violation('BAD_SETTING');
  }

  #open(request: OutgoingRequest, length: number | undefined, isLast: boolean): Http2Stream<Owner> {
    if (this.capacity === 0) throw new WireError('OUT_OF_ORDER', 'The connection has no room for another stream');
    if (request.protocol !== undefined && this.remoteSettings.enableConnectProtocol === 0) {
      throw new WireError('INVALID_REQUEST', 'The server has not allowed CONNECT with a protocol');
    }
    const fields = listRequest(request);
    if (length !== undefined) fields.push('content-length', String(length));
    const stream = this.openStream(request.method);
    this.sendHead(stream, fields, length, isLast);
    return stream;
  }
}

/** Only a request that is safe and has no body can be promised. */
function readPromise(reader: RequestReader, fields: ReceivedFields): RequestHead {
  try {
    if (fields.method === 'GET' || fields.method === 'HEAD') return reader.read(fields, true);
  } catch (fault) {
    if (!(fault instanceof Fault)) throw fault;
  }
  throw new Violation('BAD_PSEUDO_FIELD');
}
