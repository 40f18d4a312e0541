import { AsyncResource } from 'node:async_hooks';
import { isIPv6 } from 'node:net';
import { Duplex } from 'node:stream';
import type { Pid } from '../../../runtime/index.js';
import { Deadline } from '../../../runtime/internal.js';
import type { ProxyHeader } from '../../../transports/proxy/header.js';
import type { OwnedSocket } from '../../../transports/socket/socket.js';
import type { TlsInfo } from '../../../transports/tls/options.js';

/** What `req.socket` has under `nodeHttp`, besides what applications expect of a socket of Node's. */
export interface HostedSocket {
  /** The connection's process. */
  readonly pid: Pid;
  readonly proxy: ProxyHeader | undefined;
  readonly tls: TlsInfo | undefined;
  /** Aborts when the listener begins to drain, for an event stream or a WebSocket that would not end by itself. */
  readonly draining: AbortSignal;
}

/**
 * One of our sockets in the shape of Node's. Whatever it emits, it emits in a turn of the socket's owner, which runs
 * each function that it is sent. So an application's listener that throws ends that process, and no other.
 */
export class NodeSocket extends Duplex implements HostedSocket {
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly encrypted: boolean;
  bytesRead = 0;
  bytesWritten = 0;
  timeout = 0;
  /** Node's own: it takes its parser away when the connection switches to another protocol. */
  parser: unknown = undefined;
  readonly #socket: OwnedSocket;
  readonly #needsReset: () => boolean;
  #silence: Deadline | undefined = undefined;

  /** `needsReset` tells whether a plain close, made now, would pass for the end of a response. */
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

  get remoteFamily(): string {
    return familyOf(this.remoteAddress);
  }

  get localFamily(): string {
    return familyOf(this.localAddress);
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

  address(): { address: string; port: number; family: string } {
    return { ...this.#socket.local, family: this.localFamily };
  }

  setTimeout(ms: number, callback?: () => void): this {
    this.timeout = ms;
    if (callback !== undefined) this.once('timeout', callback);
    if (!this.destroyed)
      this.#silence ??= new Deadline(() => this.#socket.owner.deliver(() => this.emit('timeout')), false);
    this.#onActivity();
    return this;
  }

  // The listener's options of these names hold instead.
  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  ref(): this {
    return this;
  }

  unref(): this {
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
    // As with a socket of Node's, the writer is called back in its own async context.
    const context = new AsyncResource('Remuda');
    this.#whenFlushed(() => context.runInAsyncScope(done));
  }

  override _final(done: () => void): void {
    if (this.#needsReset()) this.#socket.cut(true);
    else this.#socket.shutdown();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#silence?.[Symbol.dispose]();
    this.#silence = undefined;
    if (this.#needsReset()) this.#socket.cut(true);
    else this.#socket.beginClose();
    done(error);
  }

  /** A writer may use its buffer again once it has been called back. */
  #whenFlushed(done: () => void): void {
    const socket = this.#socket;
    this.#onActivity();
    if (socket.unsent === 0) done();
    else socket.whenSent(() => socket.owner.deliver(() => this.#whenFlushed(done)));
  }

  #onActivity(): void {
    this.#silence?.set(this.timeout || Infinity);
  }
}

function familyOf(address: string): string {
  return isIPv6(address) ? 'IPv6' : 'IPv4';
}
