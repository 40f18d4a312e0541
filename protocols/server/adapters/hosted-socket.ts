import { AsyncResource } from 'node:async_hooks';
import type { Pid } from '../../../runtime/index.js';
import { Deadline } from '../../../runtime/internal.js';
import type { ProxyHeader } from '../../../transports/proxy/header.js';
import type { OwnedSocket } from '../../../transports/socket/socket.js';
import type { TlsInfo } from '../../../transports/tls/options.js';
import { SocketStandIn } from './socket-stand-in.js';

/** The properties that `nodeHttp` and `nodeHandler` add to `req.socket`, besides the usual ones of a `net.Socket`. */
export interface HostedSocket {
  /** The connection's process. */
  readonly pid: Pid;
  readonly proxy: ProxyHeader | undefined;
  readonly tls: TlsInfo | undefined;
  /** Aborts when the listener begins to drain. Use it to end an event stream or a WebSocket that would stay open. */
  readonly draining: AbortSignal;
}

/**
 * Adapts an `OwnedSocket` to the interface of `net.Socket`. Events are emitted in a turn of the socket's owner, which
 * runs each function that is sent to it. An event listener that throws therefore ends only that process.
 */
export class NodeSocket extends SocketStandIn implements HostedSocket {
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly encrypted: boolean;
  bytesRead = 0;
  bytesWritten = 0;
  timeout = 0;
  /** Set by `node:http`, which changes it to null when the connection switches to another protocol. */
  parser: unknown = undefined;
  readonly #socket: OwnedSocket;
  readonly #needsReset: () => boolean;
  #idleDeadline: Deadline | undefined = undefined;

  /** `needsReset` tells whether the client would mistake a normal close, made now, for the end of a response. */
  constructor(socket: OwnedSocket, needsReset: () => boolean) {
    super({ allowHalfOpen: true, highWaterMark: 64 * 1024 });
    const { address, port } = socket.proxy?.source ?? socket.peer;
    this.#socket = socket;
    this.#needsReset = needsReset;
    this.remoteAddress = address;
    this.remotePort = port;
    this.encrypted = socket.tls !== undefined;
  }

  get pid(): Pid {
    return this.#socket.owner;
  }

  get proxy(): ProxyHeader | undefined {
    return this.#socket.proxy;
  }

  get tls(): TlsInfo | undefined {
    return this.#socket.tls;
  }

  get draining(): AbortSignal {
    return this.#socket.draining;
  }

  get readyState(): string {
    if (this.readable) return this.writable ? 'open' : 'readOnly';
    return this.writable ? 'writeOnly' : 'closed';
  }

  get localAddress(): string {
    return this.#socket.local.address;
  }

  get localPort(): number {
    return this.#socket.local.port;
  }

  setTimeout(ms: number, callback?: () => void): this {
    this.timeout = ms;
    if (callback !== undefined) this.once('timeout', callback);
    if (!this.destroyed)
      this.#idleDeadline ??= new Deadline(() => this.#socket.owner.deliver(() => this.emit('timeout')), false);
    this.#onActivity();
    return this;
  }

  resetAndDestroy(): this {
    this.#socket.cut(true);
    return this.destroy();
  }

  destroySoon(): void {
    this.end(() => this.destroy());
  }

  receive(data: Buffer): void {
    this.bytesRead += data.length;
    this.#onActivity();
    if (!this.push(data)) this.#socket.setActive(false);
  }

  override _read(): void {
    this.#socket.setActive(true);
  }

  override _writev(pieces: { chunk: Buffer }[], done: () => void): void {
    for (const { chunk } of pieces) {
      this.bytesWritten += chunk.length;
      this.#socket.write(chunk);
    }
    // As with a `net.Socket`, the writer is called back in its own async context.
    const context = new AsyncResource('Remuda');
    this.#whenFlushed(() => context.runInAsyncScope(done));
  }

  override _final(done: () => void): void {
    if (this.#needsReset()) this.#socket.cut(true);
    else this.#socket.shutdown();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#idleDeadline?.[Symbol.dispose]();
    this.#idleDeadline = undefined;
    if (this.#needsReset()) this.#socket.cut(true);
    else this.#socket.beginClose();
    done(error);
  }

  /** Waits until nothing is unsent, because a writer may reuse its buffer once it has been called back. */
  #whenFlushed(done: () => void): void {
    const socket = this.#socket;
    this.#onActivity();
    if (socket.state === 'closed') socket.owner.deliver(done);
    else if (socket.unsent === 0) done();
    else socket.whenSent(() => socket.owner.deliver(() => this.#whenFlushed(done)));
  }

  #onActivity(): void {
    this.#idleDeadline?.set(this.timeout || Infinity);
  }
}
