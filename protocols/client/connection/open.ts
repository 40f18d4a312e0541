import { z } from 'zod';
import { type ExitReason, OptionsError, type Pid } from '../../../runtime/index.js';
import {
  asProcess,
  ChildHandle,
  type ChildSpec,
  type ChildStart,
  childSpec,
  duration,
  NORMAL,
  OneShotTimer,
  type Process,
  parseOptions,
  pidSchema,
  renameOptions,
  SHUTDOWN,
} from '../../../runtime/internal.js';
import { ClientError, type Failure } from '../errors.js';
import { type ClientProtocol, clientChildShape, clientShape, clientSpec, RENAMED_OPTIONS } from '../options.js';
import { type Origin, originOf, parseUrl } from '../origin.js';
import { RequestMethods } from '../request-methods.js';
import { type ClientSession, SERVER_CLOSED } from '../session/session.js';
import { ClientRequestStream } from '../stream/stream.js';
import type { RequestOptions } from '../types.js';
import { Connection, type ConnectionObserver } from './connection.js';
import type { ClientConnection, ConnectionInfo, ConnectionOptions } from './types.js';

const schema = z.strictObject({ ...clientShape, ...clientChildShape, owner: pidSchema.optional() });
const waitSchema = z.strictObject({ timeout: duration.default(Infinity) });
const pingSchema = z.strictObject({ timeout: duration.default(30_000) });

class ConnectionHandle extends RequestMethods<string, object> implements ClientConnection, ConnectionObserver {
  readonly origin: Origin;
  readonly settings: z.output<typeof schema>;
  readonly #handle = new ChildHandle('client', () => this.#spec(), { isAdoptable: true });
  #connection!: Connection;
  #owner: Process | undefined;
  readonly #waiters = new Set<(outcome: ClientProtocol | ClientError) => void>();

  constructor(origin: Origin, settings: z.output<typeof schema>) {
    super();
    this.origin = origin;
    this.settings = settings;
    this.#owner = settings.owner;
    this.#handle.spawn();
  }

  get pid(): Process {
    return this.#connection.process;
  }

  get wantsUp(): boolean {
    return this.#owner !== undefined || this.#waiters.size > 0;
  }

  request(method: string, path: string, options?: RequestOptions): ClientRequestStream {
    const stream = ClientRequestStream.begin(this, method, path, options);
    this.#revived().submit(stream);
    return stream;
  }

  connect(endpoint: string, options?: RequestOptions): ClientRequestStream {
    return this.request('CONNECT', endpoint, options);
  }

  raw(options?: RequestOptions): ClientRequestStream {
    return this.request('RAW', '/', options);
  }

  async up(options = {}): Promise<ClientProtocol> {
    const { timeout } = parseOptions('up', waitSchema, options);
    const { refusal, isUp, sessions } = this.#revived();
    if (refusal !== undefined) throw errorOf(refusal);
    if (isUp) return (sessions.current as ClientSession).protocol;
    return new Promise((resolve, reject) => {
      const settle = (outcome: ClientProtocol | ClientError) => {
        timer.cancel();
        this.#waiters.delete(settle);
        this.#connection.wake();
        if (outcome instanceof ClientError) reject(outcome);
        else resolve(outcome);
      };
      const timer = new OneShotTimer(timeout, () =>
        settle(new ClientError('TIMEOUT', `${this.origin.url} was not up within ${timeout} ms`)),
      );
      this.#waiters.add(settle);
      this.#connection.wake();
    });
  }

  async ping(options = {}): Promise<number> {
    const { timeout } = parseOptions('ping', pingSchema, options);
    const began = performance.now();
    await this.up({ timeout });
    const { refusal, sessions, isUp } = this.#connection;
    if (refusal !== undefined || !isUp) throw errorOf(refusal ?? SERVER_CLOSED);
    return (sessions.current as ClientSession).ping(Math.max(timeout - (performance.now() - began), 0));
  }

  info(): ConnectionInfo {
    const { process, closing, isUp, sessions, dialer, waiting } = this.#connection;
    const session = isUp && process.alive ? sessions.current : undefined;
    const socket = session?.socket.peer.address ? session.socket : undefined;
    const isConnecting =
      dialer.isBusy || sessions.current !== undefined || process.mailboxSize > 0 || !process.hasStarted;
    return {
      origin: this.origin.url,
      state: !process.alive ? 'ended' : closing ? 'closing' : isUp ? 'up' : isConnecting ? 'connecting' : 'down',
      protocol: session?.protocol,
      peer: socket?.peer,
      local: socket?.local,
      proxies: this.settings.proxy.map(({ origin }) => origin.url),
      owner: this.#owner,
      active: sessions.streams().length,
      queued: waiting.size,
    };
  }

  setOwner(pid: Pid | undefined): void {
    this.#owner = pid && asProcess(pid);
    this.#connection.setOwner(this.#owner);
  }

  flush(pid: Pid | undefined = this.#owner): void {
    asProcess(pid as Pid).removeMessages((message) => {
      const { connection, stream, websocket } = Object(message);
      return connection === this || stream?.destination === this || websocket?.destination === this;
    });
  }

  shutdown(): Promise<ExitReason> {
    this.#handle.markStopped();
    if (this.pid.alive) this.#connection.beginShutdown(NORMAL);
    return this.pid.exited;
  }

  close(): void {
    this.#handle.markStopped();
    this.pid.end(this.pid.parent === undefined ? NORMAL : SHUTDOWN);
  }

  async start(): Promise<this> {
    if (!this.pid.alive) this.#handle.spawn();
    return this;
  }

  [childSpec](): ChildSpec {
    return this.#handle[childSpec]();
  }

  onUp(connection: Connection): void {
    if (connection !== this.#connection) return;
    const { protocol } = connection.sessions.current as ClientSession;
    this.#owner?.deliver({ type: 'up', connection: this, protocol });
    for (const settle of this.#waiters) settle(protocol);
  }

  onDown(
    connection: Connection,
    { protocol, spent }: ClientSession,
    killed: ClientRequestStream[],
    unprocessed: ClientRequestStream[],
  ): void {
    if (connection !== this.#connection) return;
    this.#owner?.deliver({
      type: 'down',
      connection: this,
      protocol,
      reason: errorOf(spent as Failure),
      killed,
      unprocessed,
    });
  }

  onFailure(connection: Connection, failure: Failure): void {
    if (connection === this.#connection) for (const settle of this.#waiters) settle(errorOf(failure));
  }

  protected split<Options extends object>(options: Options): [Options, object] {
    return [options, {}];
  }

  /**
   * A connection that gives up on connecting ends its process, so that monitors are told. If it has no supervisor to
   * restart it, the next use restarts it.
   */
  #revived(): Connection {
    const { hasGivenUp, process } = this.#connection;
    if (!hasGivenUp || process.parent !== undefined || this.#handle.isStopped) return this.#connection;
    // The process is still alive if responses are arriving on an earlier session.
    if (process.alive) this.#connection.cancelShutdown();
    else this.#handle.spawn();
    return this.#connection;
  }

  #spec(): ChildSpec {
    const spawn = ({ parent, label }: ChildStart): Process => {
      this.#connection = new Connection(this, this, parent, label);
      this.#connection.setOwner(this.#owner);
      return this.pid;
    };
    // A connection ends with its owner, so a restart for an owner that has ended would end at once.
    const canRestart = () => this.#owner?.alive !== false;
    return { ...clientSpec(this.settings), kind: 'client', type: 'worker', spawn, canRestart };
  }
}

function errorOf({ code, message, cause, status }: Failure): ClientError {
  return new ClientError(code, message, { cause, status });
}

/**
 * Starts a process that connects to an origin, and returns at once. Requests wait until it is up.
 * @example
 * const connection = open('https://example.org');
 * const response = await connection.get('/a').response();
 * console.log(response.status, await response.text());
 */
export function open(origin: string | URL, options: ConnectionOptions = {}): ClientConnection {
  const url = parseUrl("open's origin", origin);
  if (url.pathname !== '/' || url.search !== '')
    throw new OptionsError('open takes only an origin; give the path to each request');
  return new ConnectionHandle(
    originOf("open's origin", url),
    parseOptions('open', schema, renameOptions('open', options, RENAMED_OPTIONS)),
  );
}
