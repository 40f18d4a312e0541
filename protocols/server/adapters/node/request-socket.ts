import type { Pid } from '../../../../runtime/index.js';
import { Deadline } from '../../../../runtime/internal.js';
import type { Address } from '../../../../transports/address.js';
import type { ProxyHeader } from '../../../../transports/proxy/header.js';
import type { TlsInfo } from '../../../../transports/tls/options.js';
import type { ServerRequest } from '../../request/request.js';
import { RequestError } from '../../stream/errors.js';
import type { HostedSocket } from '../hosted-socket.js';
import { SocketStandIn } from '../socket-stand-in.js';

/** What a socket needs of its exchange. */
export interface SocketHost {
  readonly request: ServerRequest;
  /** The bytes of the response that wait for the client. */
  readonly unsent: number;
  onTimeout(): void;
  onSocketDestroyed(): void;
  crash(error: unknown): void;
}

const OPTIONS = { highWaterMark: 64 * 1024 };

/**
 * The `req.socket` of one request. It describes the connection but carries no bytes, since other requests may share that
 * connection. Destroying it cuts only its own request.
 */
export class RequestSocket extends SocketStandIn implements HostedSocket {
  /** These count the bodies alone. */
  bytesRead = 0;
  bytesWritten = 0;
  timeout = 0;
  encrypted: boolean;
  readonly #host: SocketHost;
  #idleDeadline: Deadline | undefined = undefined;
  #draining: AbortController | undefined = undefined;

  // Node's types declare this accessor as a property, so the class cannot override it in the usual way.
  static {
    Object.defineProperty(RequestSocket.prototype, 'writableLength', {
      get(this: RequestSocket) {
        return this.#host.unsent;
      },
    });
  }

  constructor(host: SocketHost) {
    super(OPTIONS);
    this.#host = host;
    this.encrypted = host.request.tls !== undefined;
  }

  get pid(): Pid {
    return this.#host.request.connection;
  }

  get proxy(): ProxyHeader | undefined {
    return this.#host.request.proxy;
  }

  get tls(): TlsInfo | undefined {
    return this.#host.request.tls;
  }

  get draining(): AbortSignal {
    if (this.#draining === undefined) {
      const controller = new AbortController();
      this.#draining = controller;
      this.#host.request.whenDraining(() => controller.abort());
    }
    return this.#draining.signal;
  }

  get remoteAddress(): string {
    return this.#remote.address;
  }

  get remotePort(): number {
    return this.#remote.port;
  }

  get localAddress(): string {
    return this.#host.request.local.address;
  }

  get localPort(): number {
    return this.#host.request.local.port;
  }

  get readyState(): string {
    return this.destroyed ? 'closed' : 'open';
  }

  setTimeout(ms: number, callback?: () => void): this {
    const { request } = this.#host;
    this.timeout = ms;
    if (callback !== undefined) this.once('timeout', callback);
    if (this.destroyed || request.stream.ended) return this;
    // The application has asked for more patience than the server has.
    if (ms === 0 || ms >= request.stream.options.inactivityTimeout) request.setOptions({ inactivityTimeout: Infinity });
    this.#idleDeadline ??= new Deadline(() => this.#host.onTimeout(), false);
    this.onActivity();
    return this;
  }

  resetAndDestroy(): this {
    return this.destroy();
  }

  destroySoon(): void {
    this.end();
  }

  onActivity(): void {
    this.#idleDeadline?.set(this.timeout || Infinity);
  }

  stopTimer(): void {
    this.#idleDeadline?.[Symbol.dispose]();
    this.#idleDeadline = undefined;
  }

  override _read(): void {}

  override _write(): void {
    const advice = 'for a protocol of its own, use a websocket route, or serve the application with nodeHttp';
    this.#host.crash(new RequestError('INVALID_BODY', `The application wrote to req.socket; ${advice}`));
  }

  override _final(done: () => void): void {
    done();
    this.destroy();
  }

  /** The error is not emitted, because Node's server would be the one to listen for it. */
  override _destroy(_error: Error | null, done: (error: null) => void): void {
    this.stopTimer();
    done(null);
    this.#host.onSocketDestroyed();
  }

  get #remote(): Address {
    return this.proxy?.source ?? this.#host.request.peer;
  }
}
