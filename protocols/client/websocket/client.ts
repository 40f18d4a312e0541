import { OptionsError } from '../../../runtime/index.js';
import {
  backoffDelay,
  describeError,
  OneShotTimer,
  parseOptions,
  unowned,
  unwatch,
  type Watcher,
  watch,
} from '../../../runtime/internal.js';
import { type IncomingHeaders, isPayload, type Payload } from '../../wire/http/fields.js';
import { CloseCode, encodeClose } from '../../wire/websocket/close.js';
import type { Frame } from '../../wire/websocket/frames.js';
import { isTransient } from '../content/server-sent-events.js';
import { ClientError } from '../errors.js';
import type { Destination } from '../options.js';
import { Delivery, type Source } from '../stream/delivery.js';
import type { ClientRequestStream } from '../stream/stream.js';
import type { RequestOptions } from '../types.js';
import { WebSocketConnection } from './connection.js';
import { checkHandshake, offer, type WebSocketSettings, webSocketSchema } from './handshake.js';
import type { ClientWebSocket, WebSocketMessage, WebSocketOptions } from './types.js';

/** The close codes after which reconnecting is reasonable. */
const TRANSIENT_CLOSE_CODES = new Set([1001, 1006, 1011, 1012, 1013, 1014]);

/** A WebSocket as its user sees it: one series of messages, over any number of successive connections. */
export class WebSocketClient implements ClientWebSocket, Source, Watcher {
  readonly destination: Destination;
  protocol: string | undefined = undefined;
  readonly #settings: WebSocketSettings;
  readonly #delivery: Delivery<WebSocketMessage>;
  /** Aborted when the WebSocket is closed permanently. */
  readonly #closing = new AbortController();
  readonly #done: Promise<void>;
  #stream: ClientRequestStream;
  #connection: WebSocketConnection | undefined = undefined;
  #upgrades = 0;
  #error: ClientError | undefined = undefined;
  #onChange: (() => void)[] = [];

  constructor(get: (options: RequestOptions) => ClientRequestStream, options: WebSocketOptions) {
    const settings = parseOptions('websocket', webSocketSchema, options);
    this.#settings = settings;
    this.#delivery = new Delivery(this, settings.replyTo, settings.flow);
    this.#stream = get(offer(settings));
    this.destination = this.#stream.destination;
    this.#done = unowned(() => this.#run(get));
    if (settings.replyTo !== undefined) watch(settings.replyTo, this);
    if (settings.signal?.aborted) this.down();
    else settings.signal?.addEventListener('abort', this);
  }

  get isOpen(): boolean {
    return this.#connection?.machine.hasSentClose === false && !this.#stream.isClosed;
  }

  async opened(): Promise<void> {
    for (const seen = this.#upgrades; !this.isOpen && this.#upgrades === seen; await this.#changed()) {
      if (this.#delivery.isEnded) throw this.#error ?? this.#notOpen();
    }
  }

  next(options?: { timeout?: number }): Promise<WebSocketMessage | undefined> {
    return this.#delivery.next(options);
  }

  async *[Symbol.asyncIterator](): AsyncIterator<WebSocketMessage> {
    try {
      for (let message = await this.next(); message !== undefined; message = await this.next()) yield message;
    } finally {
      this.close();
    }
  }

  send(data: Payload, options?: { compress?: boolean }): Promise<void> {
    const connection = this.#openConnection(data);
    connection.machine.sendMessage(data, options?.compress);
    return connection.sent;
  }

  ping(data: Payload = ''): void {
    this.#openConnection(data).machine.sendControl('ping', data);
  }

  updateFlow(messages: number): void {
    this.#delivery.grant(messages);
  }

  close(code: number = CloseCode.NORMAL, reason = ''): Promise<void> {
    encodeClose(code, reason);
    this.#closing.abort();
    if (this.#connection === undefined) this.#stream.cancel();
    else this.#connection.close(code, reason);
    this.#notify();
    return this.#done;
  }

  onRead(): void {
    if (!this.#delivery.isFull) this.#notify();
  }

  /** Called when the `replyTo` process ends. */
  down(): void {
    this.close(CloseCode.GOING_AWAY);
  }

  /** Called when the `signal` option aborts. */
  handleEvent(): void {
    this.down();
  }

  async #run(get: (options: RequestOptions) => ClientRequestStream): Promise<void> {
    const { reconnect, replyTo, signal } = this.#settings;
    const closing = this.#closing.signal;
    for (let failures = 0; ; failures++) {
      const began = performance.now();
      this.#stream.onShutdown = () => this.down();
      try {
        const { code, reason } = await this.#serve();
        const reconnects = reconnect !== undefined && !closing.aborted && TRANSIENT_CLOSE_CODES.has(code);
        this.#delivery.push({ type: 'close', websocket: this, code, reason, reconnects });
        if (!reconnects) break;
      } catch (error) {
        this.#stream.cancel();
        if (reconnect === undefined || closing.aborted || !(this.#upgrades > 0 && isTransient(error))) {
          this.#error = error as ClientError;
          break;
        }
      }
      if (performance.now() - began > reconnect.max) failures = 0;
      await this.#pause(backoffDelay(reconnect, failures, Math.random()));
      await this.#room();
      if (closing.aborted) break;
      this.#stream = get(offer(this.#settings));
    }
    const error = this.#error?.code === 'CANCELLED' ? undefined : this.#error;
    this.#delivery.end(error, error && { type: 'error', websocket: this, error });
    if (replyTo !== undefined) unwatch(replyTo, this);
    signal?.removeEventListener('abort', this);
    this.#notify();
  }

  async #serve(): Promise<{ code: number; reason: string }> {
    const settings = this.#settings;
    const { head, protocol, options } = await checkHandshake(this.#stream, settings);
    const connection = new WebSocketConnection(this.#stream, settings, options);
    this.protocol = protocol;
    this.#connection = connection;
    this.#upgrades++;
    this.#delivery.push({ type: 'upgrade', websocket: this, protocol, headers: head.headers });
    this.#notify();
    try {
      const take = this.#handlerOf(protocol, head.headers);
      return await connection.run((frame) => {
        if (frame.type === 'text' || frame.type === 'binary' || !settings.silencePings) {
          // If the WebSocket is closing and its delivery is full, nobody is reading, so the frame is dropped.
          if (!this.#delivery.isFull || !this.#closing.signal.aborted) take(frame);
        }
        return this.#delivery.isFull ? this.#room() : undefined;
      });
    } catch (cause) {
      throw this.#stream.errorFor({
        code: 'BAD_CONTENT',
        message: `Its sub-protocol failed: ${describeError(cause)}`,
        cause,
      });
    } finally {
      this.#connection = undefined;
    }
  }

  #handlerOf(protocol: string | undefined, headers: IncomingHeaders): (frame: Frame) => void {
    const delivery = this.#delivery;
    const handler = protocol === undefined ? this.#settings.defaultProtocol : this.#settings.protocols[protocol];
    if (handler === undefined)
      return (frame) => delivery.push({ type: 'ws', websocket: this, frame }, frame.data.length);
    let size = 0;
    const emit = (value: unknown) => delivery.push({ type: 'content', websocket: this, value }, size);
    const take = handler({ headers, emit, send: (data) => void (this.isOpen && this.send(data)) });
    return (frame) => {
      size = frame.data.length;
      take(frame);
    };
  }

  /** Waits for room in the delivery, but not while closing: a stalled reader must not block the closing handshake. */
  async #room(): Promise<void> {
    while (this.#delivery.isFull && !this.#closing.signal.aborted) await this.#changed();
  }

  /** Waits for `ms`, which may be longer than `setTimeout` allows, or until the WebSocket is closed. */
  async #pause(ms: number): Promise<void> {
    let isOver = false;
    const timer = new OneShotTimer(ms, () => {
      isOver = true;
      this.#notify();
    });
    while (!isOver && !this.#closing.signal.aborted) await this.#changed();
    timer.cancel();
  }

  #changed(): Promise<void> {
    return new Promise((resolve) => this.#onChange.push(resolve));
  }

  #notify(): void {
    if (this.#onChange.length > 0) for (const wake of this.#onChange.splice(0)) wake();
  }

  #openConnection(data: Payload): WebSocketConnection {
    if (!isPayload(data))
      throw new OptionsError('A WebSocket sends a string or a Uint8Array; use JSON.stringify for the rest');
    if (!this.isOpen) throw this.#notOpen();
    return this.#connection as WebSocketConnection;
  }

  #notOpen(): ClientError {
    const advice = this.#delivery.isEnded || this.#closing.signal.aborted ? 'it has closed' : 'await opened() first';
    return new ClientError('NOT_OPEN', `The WebSocket of ${this.#stream} is not open; ${advice}`);
  }
}
