import type { AsyncResource } from 'node:async_hooks';
import { type Exit, type ExitReason, OptionsError } from '../../../runtime/index.js';
import {
  adding,
  asProcess,
  describeError,
  log,
  members,
  NORMAL,
  type Process,
  parseOptions,
  removing,
  type SmallSet,
  shutDown,
  shutdown,
} from '../../../runtime/internal.js';
import type { Address } from '../../../transports/address.js';
import { formatAddress } from '../../../transports/address.js';
import { checkProtocol } from '../../../transports/listener/protocol.js';
import type { Socket } from '../../../transports/socket/types.js';
import type { Fault } from '../../wire/http/fault.js';
import { type IncomingHeaders, NO_FIELDS, type OutgoingHeaders, type Payload } from '../../wire/http/fields.js';
import type { RequestHead } from '../../wire/http/request-head.js';
import { isBodiless } from '../../wire/http/status.js';
import { WireError } from '../../wire/wire-error.js';
import {
  type Command,
  type Commands,
  errorResponse,
  type PushCommand,
  type ResponseCommand,
  type StreamEvent,
  type StreamOptions,
  type SwitchCommand,
  streamOptionsSchema,
} from './commands.js';
import { overlaid, withHeaders } from './common-headers.js';
import type { StreamSettings } from './limits.js';
import type { EarlyError, NextHandler } from './stream-handler.js';
import type { StreamSlots } from './stream-slots.js';
import { type Origin, originBehind } from './trusted-proxies.js';
import { type Wrapper, Wrappers } from './wrappers.js';

/** The command to switch protocols, with what the new process inherits from the request. */
export interface Switch extends SwitchCommand {
  readonly errorContext?: AsyncResource | undefined;
}

/** What a version of HTTP does for a stream. Nothing above this interface knows which version it is. */
export interface StreamWire {
  /** The most of a request body that may be asked for before anyone reads it. */
  readonly readAhead: number;
  /** How much of a response a handler may send before it waits to hear that the client is keeping up. */
  readonly writeAhead: number;
  inform(status: number, headers: OutgoingHeaders): void;
  respond(status: number, headers: OutgoingHeaders, body: Payload): void;
  begin(status: number, headers: OutgoingHeaders): void;
  data(data: Payload, fin: boolean): void;
  trailers(trailers: OutgoingHeaders): void;
  push(stream: ServerStream, command: PushCommand): void;
  /** Returns the status that was sent. */
  switchProtocol(command: Switch): number;
  /** The stream's `options` have changed. */
  onOptions(): void;
  /** The handlers will take `size` more bytes of the request body. */
  flow(size: number): void;
  /** Sends `stream` a `writable` event once the client has caught up. */
  awaitWritable(stream: ServerStream): void;
  /** Tells the client that the response it was getting is incomplete. */
  cut(): void;
  /** The handlers are done, and no further call will come. */
  onEnded(): void;
}

/** One stream handler, bound to one stream. */
export interface Layer extends NextHandler {
  terminate(reason: ExitReason): void;
}

/** A server's stream handlers, in order. */
export interface Chain {
  open(stream: ServerStream): Layer;
  /** Gives its common headers to a stream that is refused, and never begins. */
  annotate(stream: ServerStream): void;
  earlyError(error: EarlyError, response: ResponseCommand): ResponseCommand;
}

/** What a stream needs of its connection. */
export interface StreamHost {
  readonly process: Process;
  readonly peer: Address;
  readonly socket: Pick<Socket, 'local' | 'proxy' | 'tls'>;
  readonly settings: StreamSettings;
  readonly chain: Chain;
  readonly slots: StreamSlots<ServerStream>;
}

/** An event on its way through the connection's mailbox. */
export class PostedEvent {
  readonly stream: ServerStream;
  readonly event: StreamEvent;

  constructor(stream: ServerStream, event: StreamEvent) {
    this.stream = stream;
    this.event = event;
  }
}

const NO_CONTENT: ResponseCommand = Object.freeze({ type: 'response', status: 204, headers: NO_FIELDS, body: '' });
const LAST_DATA: Command = Object.freeze({ type: 'data', data: '', fin: true });
const SERVER_ERROR = Object.freeze(errorResponse(500, 'Internal Server Error'));
export const NO_BODY_WANTED = shutdown('bodiless');

/**
 * One request and its response, in the connection's process. It feeds events to the chain of stream handlers, carries
 * out their commands, and supervises their processes.
 *
 * - The wire sees one final response at most, and nothing after its end.
 * - The chain's `terminate` runs exactly once, and nothing reaches the chain afterwards.
 * - A handler that throws ends its own stream, and no other.
 */
export class ServerStream {
  readonly id: number;
  readonly head: RequestHead;
  readonly host: StreamHost;
  response: 'none' | 'open' | 'done' = 'none';
  /** The final status that the wire was given. */
  status: number | undefined = undefined;
  route: string | undefined = undefined;
  /** The server's, or a copy with this stream's changes. */
  options: StreamSettings;
  /** How many more bytes of the request body the handlers will take. */
  flow = 0;
  bodyArrived: boolean;
  ended = false;
  children: SmallSet<Process> = undefined;
  /** The pending result of the handler, if its process was ended while it was still running. */
  straggler: PromiseLike<unknown> | undefined = undefined;
  wrappers: Wrappers | undefined = undefined;
  /** Set by the middleware `requestId`. */
  requestId: string | undefined = undefined;
  /** Why the server gave up on the response before its end. It stays undefined if the client left. */
  cutReason: string | undefined = undefined;
  /** Added to the final response whoever makes it, so that the 500 of a crash has them too. */
  #commonHeaders: OutgoingHeaders | undefined = undefined;
  #origin: Origin | undefined = undefined;
  #hasSentContinue = false;
  readonly #wire: StreamWire;
  readonly #handlers: Layer;
  /** The shutdown timeouts of the children whose `spawn` command gave one. */
  #shutdownTimeouts: Map<Process, number> | undefined = undefined;

  constructor(host: StreamHost, wire: StreamWire, id: number, head: RequestHead) {
    this.host = host;
    this.#wire = wire;
    this.id = id;
    this.head = head;
    this.options = host.settings;
    this.bodyArrived = head.bodyLength === 0;
    this.#handlers = host.chain.open(this);
  }

  get connection(): Process {
    return this.host.process;
  }

  get peer(): Address {
    return this.host.peer;
  }

  get origin(): Origin {
    if (this.#origin !== undefined) return this.#origin;
    const { socket, peer, settings } = this.host;
    const direct: Origin = { client: socket.proxy?.source ?? peer, scheme: socket.tls ? 'https' : 'http' };
    this.#origin = settings.trustProxy ? originBehind(direct, this.head.headers, settings.trustProxy) : direct;
    return this.#origin;
  }

  get readAhead(): number {
    return this.#wire.readAhead;
  }

  get writeAhead(): number {
    return this.#wire.writeAhead;
  }

  /** Describes the request for logs and reports. The query is left out, as it may hold a credential. */
  toString(): string {
    return `${this.head.method} ${this.head.path}`;
  }

  describe(): Record<string, unknown> {
    const { requestId } = this;
    return { request: String(this), peer: formatAddress(this.peer), ...(requestId !== undefined && { requestId }) };
  }

  /** `headers` must have been normalized. */
  addCommonHeaders(headers: OutgoingHeaders): void {
    this.#commonHeaders = this.#commonHeaders === undefined ? headers : overlaid(this.#commonHeaders, headers);
  }

  addWrapper(wrapper: Wrapper): void {
    this.wrappers ??= new Wrappers((context) => {
      for (const child of members(this.children)) child.errorContext = context;
    });
    this.wrappers.add(wrapper);
  }

  /** Called before the server closes the stream, if the stream will then end as though its client had left. */
  noteCut(reason: string): void {
    if (!this.ended && this.response !== 'done') this.cutReason ??= reason;
  }

  withCommonHeaders<C extends Command>(command: C): C {
    return this.#commonHeaders === undefined ? command : (withHeaders(command, this.#commonHeaders) as C);
  }

  /** Sends the stream an event from outside the connection's turn. */
  post(event: StreamEvent): void {
    if (!this.ended) this.host.process.deliver(new PostedEvent(this, event));
  }

  init(): void {
    try {
      this.#executeAll(this.#handlers.init(this.head));
    } catch (error) {
      this.#fail(error);
    }
  }

  data(data: Buffer, trailers?: IncomingHeaders): void {
    this.flow -= data.length;
    this.bodyArrived = trailers !== undefined;
    try {
      if (!this.ended) this.#executeAll(this.#handlers.data(data, trailers));
    } catch (error) {
      this.#fail(error);
    }
  }

  info(event: StreamEvent): void {
    try {
      if (!this.ended) this.#executeAll(this.#handlers.info(event));
    } catch (error) {
      this.#fail(error);
    }
  }

  adopt(child: Process): void {
    this.children = adding(this.children, child);
    this.host.slots.assign(child, this);
    if (child.parent !== this.connection) this.connection.link(child);
  }

  takeExit(exit: Exit): void {
    this.children = removing(this.children, exit.pid as Process);
    this.info(exit);
    this.host.slots.review(this);
  }

  /**
   * Ends the stream after a failure. Sends `response` if no response has begun, and cuts off one that is still open.
   */
  abort(reason: ExitReason, response = SERVER_ERROR): void {
    if (this.response === 'none') this.info(response);
    if (this.ended) return;
    // A stream handler may have withheld the response, but the client must get one.
    if (this.response === 'none') this.#execute(response);
    this.#cutAndEnd(reason);
  }

  /** Ends the stream for a fault in its request. */
  refuse(reason: ExitReason, { status, message }: Fault): void {
    this.abort(reason, errorResponse(status, message));
  }

  /** Called when the client has gone. If the request and response were both complete, the handler may keep running. */
  abandon(reason: ExitReason): void {
    if (this.response !== 'done' || !this.bodyArrived) this.end(reason);
  }

  /** Ends the stream without sending the client anything more. */
  end(reason: ExitReason): void {
    if (this.ended) return;
    const detail = reason.kind === 'shutdown' && typeof reason.detail === 'string' ? reason.detail : undefined;
    if (detail !== 'closed') this.noteCut(detail ?? reason.kind);
    this.ended = true;
    try {
      this.#handlers.terminate(reason);
    } catch (error) {
      this.#report(error);
    }
    this.#wire.onEnded();
    if (this.children !== undefined) this.#stopChildren(reason);
    this.host.slots.review(this);
  }

  #executeAll(commands: Commands): void {
    for (let index = 0; index < commands.length && !this.ended; index++) this.#execute(commands[index] as Command);
  }

  #execute(given: Command): void {
    const wire = this.#wire;
    const command = this.withCommonHeaders(given);
    switch (command.type) {
      case 'errorResponse':
      case 'response':
        if (command.type === 'errorResponse' && this.response !== 'none') break;
        this.#expect('none', command);
        if (command.status === 205) this.#resetContent(command.headers);
        else wire.respond(command.status, command.headers, command.body);
        this.status = command.status;
        this.response = 'done';
        break;
      case 'stop':
        if (this.response !== 'done') this.info(this.response === 'none' ? NO_CONTENT : LAST_DATA);
        if (this.response === 'done') this.end(NORMAL);
        else this.abort(NORMAL);
        break;
      case 'spawn':
        this.adopt(asProcess(command.pid));
        if (command.shutdown !== undefined)
          this.#shutdownTimeouts = (this.#shutdownTimeouts ?? new Map()).set(command.pid, command.shutdown);
        break;
      case 'switchProtocol':
        this.#expect('none', command);
        checkProtocol('switchProtocol', command.protocol);
        this.status = wire.switchProtocol({ ...command, errorContext: this.wrappers?.errorContext });
        this.response = 'done';
        this.bodyArrived = true;
        break;
      case 'setOptions':
        this.#setOptions(parseOptions('setOptions', streamOptionsSchema, command.options));
        break;
      case 'log':
        log(command.level, { ...this.describe(), ...command.fields }, command.message);
        break;
      case 'flow':
        this.flow += command.size;
        wire.flow(command.size);
        break;
      case 'push':
        if (this.response !== 'done') wire.push(this, command);
        break;
      case 'inform':
        if (this.response !== 'none' || (command.status === 100 && this.#hasSentContinue)) break;
        wire.inform(command.status, command.headers);
        this.#hasSentContinue ||= command.status === 100;
        break;
      case 'headers':
        this.#expect('none', command);
        if (command.status === 205) this.#resetContent(command.headers);
        else wire.begin(command.status, command.headers);
        this.status = command.status;
        this.response = isBodiless(this.head.method, command.status) || command.status === 205 ? 'done' : 'open';
        // Nobody would read the body, and without backpressure an endless body would be produced in a busy loop.
        if (this.response === 'done') this.end(NO_BODY_WANTED);
        break;
      case 'data':
        this.#expect('open', command);
        wire.data(command.data, command.fin);
        if (command.fin) this.response = 'done';
        break;
      case 'trailers':
        this.#expect('open', command);
        wire.trailers(command.trailers);
        this.response = 'done';
        break;
      case 'awaitWritable':
        if (this.response === 'open') wire.awaitWritable(this);
        else this.post({ type: 'writable' });
        break;
      case 'abort':
        this.abort(command.reason);
        break;
      default:
        throw new OptionsError(`A stream handler returned the unknown command "${(command as Command).type}"`);
    }
  }

  /** RFC 9110 §15.3.6: a 205 has no content. Unlike a 204, it must say so by its length. */
  #resetContent(headers: OutgoingHeaders): void {
    this.#wire.respond(205, { ...headers, 'content-length': '0' }, '');
  }

  #setOptions(changes: StreamOptions): void {
    const { inactivityTimeout = this.options.inactivityTimeout, bodyTimeout = this.options.bodyTimeout } = changes;
    if (inactivityTimeout === this.options.inactivityTimeout && bodyTimeout === this.options.bodyTimeout) return;
    this.options = { ...this.options, inactivityTimeout, bodyTimeout };
    this.#wire.onOptions();
  }

  #expect(state: 'none' | 'open', { type }: Command): void {
    if (this.response === state) return;
    throw new WireError('OUT_OF_ORDER', `The command "${type}" came when the response was ${this.response}`);
  }

  #stopChildren(reason: ExitReason): void {
    const signal = reason.kind === 'shutdown' ? reason : shutdown('stream_ended');
    for (const child of members(this.children)) {
      const grace = this.#shutdownTimeouts?.get(child) ?? this.options.shutdownTimeout;
      if (this.connection.alive) shutDown(this.connection, [child], grace, signal);
      else child.kill();
    }
  }

  /** A stream handler has failed, so the 500 bypasses the chain. */
  #fail(error: unknown): void {
    this.#report(error);
    if (this.ended) return;
    this.#execute(SERVER_ERROR);
    this.#cutAndEnd({ kind: 'error', error });
  }

  #cutAndEnd(reason: ExitReason): void {
    if (this.response === 'open') this.#wire.cut();
    this.end(reason);
  }

  #report(error: unknown): void {
    const context = this.wrappers?.contextOfFailure();
    const message = `A stream of ${this.connection} failed: ${describeError(error)}`;
    this.connection.reportError(error, message, this.describe(), context);
  }
}
