import { z } from 'zod';
import { OptionsError } from '../../../runtime/errors.js';
import { duration, parseOptions } from '../../../runtime/options.js';
import { type ExitReason, NORMAL, SHUTDOWN } from '../../../runtime/process/exit-reason.js';
import { asProcess, type Process } from '../../../runtime/process/process.js';
import { Alarm } from '../../../runtime/process/timers.js';
import type { Pid } from '../../../runtime/process/types.js';
import { type ChildSpec, childShape, childSpec } from '../../../runtime/supervisor/child.js';
import { isRetired, retire } from '../../../runtime/supervisor/supervised.js';
import { ClientError, type Trouble } from '../errors.js';
import type { Link } from '../link/link.js';
import { type ClientProtocol, clientShape, pidSchema } from '../options.js';
import { type Origin, originOf, parseUrl } from '../origin.js';
import { Requester } from '../requester.js';
import { Stream } from '../stream/stream.js';
import type { RequestOptions } from '../types.js';
import { Connection, type Observer } from './connection.js';
import type { ClientConnection, ConnectionInfo, ConnectionOptions } from './types.js';

const { shutdown: _shutdown, ...asChild } = childShape;
const schema = z.strictObject({ ...clientShape, ...asChild, owner: pidSchema.optional() });
const waitSchema = z.strictObject({ timeout: duration.default(Infinity) });

/** A supervisor waits this much longer than `closingTimeout`, so that the connection ends by itself first. */
export const SHUTDOWN_MARGIN = 1000;

class Handle extends Requester<string, object> implements ClientConnection, Observer {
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

  request(method: string, path: string, options?: RequestOptions): Stream {
    const stream = Stream.begin(this, method, path, options);
    this.#revived().submit(stream);
    return stream;
  }

  connect(endpoint: string, options?: RequestOptions): Stream {
    return this.request('CONNECT', endpoint, options);
  }

  raw(options?: RequestOptions): Stream {
    return this.request('RAW', '/', options);
  }

  async up(options = {}): Promise<ClientProtocol> {
    const { timeout } = parseOptions('up', waitSchema, options);
    const { refusal, isUp, links } = this.#revived();
    if (refusal !== undefined) throw errorOf(refusal);
    if (isUp) return (links.current as Link).protocol;
    return new Promise((resolve, reject) => {
      const settle = (outcome: ClientProtocol | ClientError) => {
        alarm.cancel();
        this.#waiters.delete(settle);
        this.#connection.wake();
        if (outcome instanceof ClientError) reject(outcome);
        else resolve(outcome);
      };
      const alarm = new Alarm(timeout, () =>
        settle(new ClientError('TIMEOUT', `${this.origin.url} was not up within ${timeout} ms`)),
      );
      this.#waiters.add(settle);
      this.#connection.wake();
    });
  }

  info(): ConnectionInfo {
    const { process, closing, isUp, links, dialer, waiting } = this.#connection;
    const link = isUp && process.alive ? links.current : undefined;
    const socket = link?.socket.peer.address ? link.socket : undefined;
    const isConnecting = dialer.isBusy || links.current !== undefined || process.mailbox?.size !== 0;
    return {
      origin: this.origin.url,
      state: !process.alive ? 'ended' : closing ? 'closing' : isUp ? 'up' : isConnecting ? 'connecting' : 'down',
      protocol: link?.protocol,
      peer: socket?.peer,
      local: socket?.local,
      proxies: this.settings.proxy.map(({ origin }) => origin.url),
      owner: this.#owner,
      active: links.streams().length,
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
      return connection === this || stream?.home === this || websocket?.home === this;
    });
  }

  shutdown(): Promise<ExitReason> {
    retire(this.pid);
    if (this.pid.alive) this.#connection.windDown(NORMAL);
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
    const { id, restart, significant, closingTimeout } = this.settings;
    const spawn = (parent: Process | undefined, label: string): Process => {
      // The one that `open` began finishes what it was given, and the supervisor's takes over.
      if (this.pid.alive) this.#connection.windDown(NORMAL);
      this.#connection = this.#spawn(parent, label);
      return this.pid;
    };
    return {
      id,
      kind: 'client',
      type: 'worker',
      restart,
      significant,
      shutdown: closingTimeout + SHUTDOWN_MARGIN,
      spawn,
    };
  }

  onUp(connection: Connection): void {
    if (connection !== this.#connection) return;
    const { protocol } = connection.links.current as Link;
    this.#owner?.deliver({ type: 'up', connection: this, protocol });
    for (const settle of this.#waiters) settle(protocol);
  }

  onDown(connection: Connection, { protocol, spent }: Link, killed: Stream[], unprocessed: Stream[]): void {
    if (connection !== this.#connection) return;
    this.#owner?.deliver({
      type: 'down',
      connection: this,
      protocol,
      reason: errorOf(spent as Trouble),
      killed,
      unprocessed,
    });
  }

  onFailure(connection: Connection, trouble: Trouble): void {
    if (connection === this.#connection) for (const settle of this.#waiters) settle(errorOf(trouble));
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

function errorOf({ code, message, cause, status }: Trouble): ClientError {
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
  return new Handle(originOf("open's origin", url), parseOptions('open', schema, options));
}
