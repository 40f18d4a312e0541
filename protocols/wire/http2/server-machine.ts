import { Fault } from '../http/fault.js';
import { declaredLength, type OutgoingHeaders, type Payload, sizeOf } from '../http/fields.js';
import type { Output } from '../http/output.js';
import type { RequestHead } from '../http/request-head.js';
import { checkFinalStatus, checkInterimStatus, isBodiless } from '../http/status.js';
import { MAX_STREAM_ID } from './frames.js';
import { Machine } from './machine.js';
import { RequestReader } from './messages.js';
import type { MachineOptions } from './options.js';
import type { ReceivedFields } from './received-fields.js';
import { listFields, listRequest, type OutgoingRequest } from './sent-fields.js';
import type { Http2Stream } from './stream.js';
import { Violation } from './violation.js';

export type RequestEvent<Owner> =
  /** If the stream's `remote` is `done`, the request is complete and no `data` follows. */
  | { readonly type: 'request'; readonly stream: Http2Stream<Owner>; readonly head: RequestHead }
  /** A request that is valid HTTP/2 but cannot be served. The caller must still send a response. */
  | { readonly type: 'refused'; readonly stream: Http2Stream<Owner>; readonly fault: Fault; readonly target: string };

export interface ServerMachineOptions extends MachineOptions {
  readonly enableConnectProtocol: boolean;
}

const STATUSES = Array.from({ length: 600 }, (_, status) => String(status));

/** The server side of an HTTP/2 connection: it reads requests and writes responses. */
export class ServerMachine<Owner> extends Machine<Owner, RequestEvent<Owner>> {
  readonly #requests: RequestReader;

  constructor(options: ServerMachineOptions, output: Output) {
    super(options, output, false, { enableConnectProtocol: Number(options.enableConnectProtocol) });
    this.#requests = new RequestReader(options, options.enableConnectProtocol);
  }

  /** Bodies wait for the client's preface, because an upgrading client can buffer only a little data after the 101. */
  override get canSend(): boolean {
    return this.hasPreface && super.canSend;
  }

  /** RFC 7540 §3.2: continues a fully received HTTP/1.1 request as stream 1. `settings` must be valid. */
  upgrade(method: string, settings: Buffer): Http2Stream<Owner> {
    this.applySettings(settings);
    this.streams.useRemoteId(1);
    const stream = this.openStream(method, 1);
    this.expectBody(stream, 0, true);
    return stream;
  }

  sendInform(stream: Http2Stream<Owner>, status: number, headers: OutgoingHeaders): void {
    checkInterimStatus(status);
    this.expectLocal(stream, 'idle');
    this.writer.headers(stream.id, listFields([':status', STATUSES[status] as string], headers), false);
  }

  /**
   * Sends a whole response. `content-length` is the size of `body`, except that a 304, or a response to HEAD with an
   * empty `body`, keeps the length given in `headers`.
   */
  sendResponse(
    stream: Http2Stream<Owner>,
    status: number,
    headers: OutgoingHeaders,
    body: Payload,
    date?: string,
  ): void {
    const size = sizeOf(body);
    const describes = status === 304 || (stream.method === 'HEAD' && size === 0);
    this.#sendHead(stream, status, headers, describes ? declaredLength(headers) : size, size === 0, date);
    if (stream.local === 'body') this.sendData(stream, body, true, size);
  }

  /** Begins a response whose body follows. If the response cannot have a body, the stream's `local` becomes `done`. */
  sendHeaders(stream: Http2Stream<Owner>, status: number, headers: OutgoingHeaders, date?: string): void {
    this.#sendHead(stream, status, headers, declaredLength(headers), false, date);
  }

  /** Sends a PUSH_PROMISE (RFC 9113 §8.4) and returns the new stream, or undefined if a push is not allowed now. */
  sendPromise(parent: Http2Stream<Owner>, request: OutgoingRequest): Http2Stream<Owner> | undefined {
    const fields = listRequest(request);
    if (!this.#mayPush(parent)) return undefined;
    const stream = this.openStream(request.method);
    this.expectBody(stream, 0, true);
    this.writer.pushPromise(parent.id, stream.id, fields);
    return stream;
  }

  protected onNewStream(id: number, fields: ReceivedFields): RequestEvent<Owner> | undefined {
    if (!this.admit(id)) return undefined;
    const { endsStream } = this.block;
    let head: RequestHead;
    try {
      head = this.#requests.read(fields, endsStream);
    } catch (fault) {
      if (!(fault instanceof Fault)) throw fault;
      const stream = this.openStream(fields.method ?? '', id);
      this.expectBody(stream, undefined, endsStream);
      return { type: 'refused', stream, fault, target: fields.path ?? '' };
    }
    const stream = this.openStream(head.method, id);
    this.expectBody(stream, head.bodyLength, endsStream);
    return { type: 'request', stream, head };
  }

  protected onHead(): never {
    throw new Violation('MISPLACED_FRAME');
  }

  protected onPromise(): never {
    throw new Violation('UNWANTED_PUSH');
  }

  protected checkSetting(): void {}

  #mayPush(parent: Http2Stream<Owner>): boolean {
    const { streams, remoteSettings } = this;
    const most = Math.min(remoteSettings.maxConcurrentStreams, this.options.maxConcurrentStreams);
    const isWelcome = remoteSettings.enablePush === 1 && !this.hasReceivedGoaway && streams.localCount < most;
    return isWelcome && parent.local !== 'done' && !streams.isLocal(parent.id) && streams.nextLocalId <= MAX_STREAM_ID;
  }

  #sendHead(
    stream: Http2Stream<Owner>,
    status: number,
    headers: OutgoingHeaders,
    length: number | undefined,
    isEmpty: boolean,
    date: string | undefined,
  ): void {
    checkFinalStatus(status);
    this.expectLocal(stream, 'idle');
    const fields = listFields([':status', STATUSES[status] as string], headers);
    // RFC 9110 §8.6: a 204 and a 2xx response to CONNECT must not have a `content-length`.
    const mayDeclare = status !== 204 && (stream.method !== 'CONNECT' || status >= 300);
    if (length !== undefined && mayDeclare) fields.push('content-length', String(length));
    if (date !== undefined && headers.date === undefined) fields.push('date', date);
    this.sendHead(stream, fields, length, isEmpty || isBodiless(stream.method, status));
  }
}
