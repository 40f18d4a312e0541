import { z } from 'zod';
import { OptionsError } from '../../../runtime/errors.js';
import { duration, parseOptions } from '../../../runtime/options.js';
import { type ExitReason, NORMAL, SHUTDOWN } from '../../../runtime/process/exit-reason.js';
import { asProcess, type Process } from '../../../runtime/process/process.js';
import { OneShotTimer } from '../../../runtime/process/timers.js';
import type { Pid } from '../../../runtime/process/types.js';
import { type ChildSpec, childShape, childSpec } from '../../../runtime/supervisor/child.js';
import { isRetired, retire } from '../../../runtime/supervisor/child-record.js';
import { ClientError, type Failure } from '../errors.js';
import { type ClientProtocol, clientShape, pidSchema } from '../options.js';
import { type Origin, originOf, parseUrl } from '../origin.js';
import { RequestMethods } from '../request-methods.js';
import type { ClientSession } from '../session/session.js';
import { ClientRequestStream } from '../stream/stream.js';
import type { RequestOptions } from '../types.js';
import { Connection, type ConnectionObserver } from './connection.js';
import type { ClientConnection, ConnectionInfo, ConnectionOptions } from './types.js';

const { shutdown: _shutdown, ...asChild } = childShape;
const schema = z.strictObject({ ...clientShape, ...asChild, owner: pidSchema.optional() });
const waitSchema = z.strictObject({ timeout: duration.default(Infinity) });

/** A supervisor waits this much longer than `closeTimeout`, so that the connection ends by itself first. */
export const SHUTDOWN_MARGIN = 1000;

class ConnectionHandle extends RequestMethods<string, object> implements ClientConnection, ConnectionObserver {
  readonly origin: Origin;
  readonly settings: z.output<typeof schema>;
  #connection: Connection;
  #owner: Process | undefined;
  readonly #waiters = new Set<(outcome: ClientProtocol | ClientError) => void>();

  constructor(origin: Origin, settings: z.output<typeof schema>) {
    super();
    this.origin = origin;
    this.settings = settings;
    this.#owner = settings.owner;
    this.#connection = this.#spawn(undefined, settings.id);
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

  info(): ConnectionInfo {
    const { process, closing, isUp, sessions, dialer, waiting } = this.#connection;
    const session = isUp && process.alive ? sessions.current : undefined;
    const socket = session?.socket.peer.address ? session.socket : undefined;
    const isConnecting = dialer.isBusy || sessions.current !== undefined || process.mailbox?.size !== 0;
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
    asProcess(pid as Pid).mailbox?.removeAll((message) => {
      const { connection, stream, websocket } = Object(message);
      return connection === this || stream?.destination === this || websocket?.destination === this;
    });
  }

  shutdown(): Promise<ExitReason> {
    retire(this.pid);
    if (this.pid.alive) this.#connection.beginShutdown(NORMAL);
    return this.pid.exited;
  }

  close(): void {
    retire(this.pid);
    this.pid.end(this.pid.parent === undefined ? NORMAL : SHUTDOWN);
  }

  async start(): Promise<this> {
    if (!this.pid.alive) this.#connection = this.#spawn(undefined, this.settings.id);
    return this;
  }

  [childSpec](): ChildSpec {
    const { id, restart, significant, closeTimeout } = this.settings;
    const spawn = (parent: Process | undefined, label: string): Process => {
      // The one that `open` began finishes what it was given, and the supervisor's takes over.
      if (this.pid.alive) this.#connection.beginShutdown(NORMAL);
      this.#connection = this.#spawn(parent, label);
      return this.pid;
    };
    return {
      id,
      kind: 'client',
      type: 'worker',
      restart,
      significant,
      shutdown: closeTimeout + SHUTDOWN_MARGIN,
      spawn,
    };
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

  /** An outage ends the process, which its monitors hear. With no supervisor to bring it back, the next use does. */
  #revived(): Connection {
    const { hasGivenUp, process } = this.#connection;
    if (hasGivenUp && process.parent === undefined && !isRetired(process)) {
      this.#connection = this.#spawn(undefined, this.settings.id);
    }
    return this.#connection;
  }

  #spawn(parent: Process | undefined, label: string | undefined): Connection {
    const connection = new Connection(this, this, parent, label);
    connection.setOwner(this.#owner);
    return connection;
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
  return new ConnectionHandle(originOf("open's origin", url), parseOptions('open', schema, options));
}
