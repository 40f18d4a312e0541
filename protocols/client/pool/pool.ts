import { type Child, type ExitReason, OptionsError, type Pid } from '../../../runtime/index.js';
import {
  ActorProcess,
  type Behaviour,
  ChildHandle,
  type ChildSpec,
  type ChildStart,
  childSpec,
  OneShotTimer,
  parseOptions,
  renameOptions,
} from '../../../runtime/internal.js';
import { clientSpec, RENAMED_OPTIONS } from '../options.js';
import { type Origin, originOf, parseUrl } from '../origin.js';
import { RequestMethods } from '../request-methods.js';
import { ClientRequestStream } from '../stream/stream.js';
import type { RequestOptions, Requests } from '../types.js';
import { settingsByOrigin } from './env-proxy.js';
import { fetchThrough } from './fetch.js';
import type { PoolOptions, PoolSettings } from './options.js';
import { poolSchema } from './options.js';
import { OriginPool } from './origin-pool.js';

/** Requests in different scopes never share a connection. */
export interface Scoped {
  scope?: string;
}

/** The state of a pool for one origin and scope. */
export interface PoolInfo {
  readonly origin: string;
  readonly scope: string;
  readonly connections: readonly Pid[];
  /** The number of requests in flight. */
  readonly active: number;
  /** The number of requests that wait to be sent. */
  readonly queued: number;
}

/** Connections to any number of origins. The handle is also a supervisor's child, and outlives restarts. */
export interface ClientPool extends Requests<string | URL, Scoped>, Child {
  /** Undefined unless it is running. */
  readonly pid: Pid | undefined;
  /** The standard `fetch`, with redirects, through this pool. It is bound, so it can be passed as a function. */
  readonly fetch: (input: string | URL | Request, init?: RequestInit) => Promise<Response>;
  info(): PoolInfo[];
  start(): Promise<this>;
  /** Refuses new requests, gives pending ones `closeTimeout` to finish, and ends. */
  stop(): Promise<void>;
}

/**
 * The behaviour of a pool's process, which is the parent of every connection. Each `OriginPool` handles the exits of
 * its own connections.
 */
class PoolBehaviour implements Behaviour, Disposable {
  readonly originPools = new Map<string, OriginPool>();
  readonly process: ActorProcess;
  closing: ExitReason | undefined = undefined;
  readonly #settings: PoolSettings;
  readonly #settingsFor: (origin: Origin) => PoolSettings;

  constructor(settings: PoolSettings, settingsFor: (origin: Origin) => PoolSettings, options: ChildStart) {
    this.#settings = settings;
    this.#settingsFor = settingsFor;
    this.process = new ActorProcess(options, this);
    this.process.trapExits = true;
    this.process.own(this);
  }

  init(): void {}

  handle(): void {
    if (this.closing !== undefined && this.originPools.size === 0) this.process.end(this.closing);
  }

  originPoolFor(origin: Origin, scope: string): OriginPool {
    const key = scope === '' ? origin.url : `${origin.url} ${scope}`;
    let originPool = this.originPools.get(key);
    if (originPool !== undefined) return originPool;
    originPool = new OriginPool({ origin, settings: this.#settingsFor(origin) }, scope, this.process, () => {
      if (this.originPools.get(key) === originPool) this.originPools.delete(key);
      originPool?.[Symbol.dispose]();
      if (this.closing !== undefined) this.process.deliver('emptied');
    });
    this.originPools.set(key, originPool);
    return originPool;
  }

  beginShutdown(reason: ExitReason): boolean {
    if (reason.kind !== 'shutdown') return false;
    this.closing ??= reason;
    this.process.own(new OneShotTimer(this.#settings.closeTimeout, () => this.process.end(reason)));
    for (const originPool of [...this.originPools.values()]) originPool.close(reason);
    this.handle();
    return true;
  }

  [Symbol.dispose](): void {
    for (const originPool of this.originPools.values()) originPool[Symbol.dispose]();
  }
}

class PoolHandle extends RequestMethods<string | URL, Scoped> implements ClientPool {
  protected override readonly takesUrls = true;
  readonly #settings: PoolSettings;
  readonly #handle: ChildHandle;
  #pool: PoolBehaviour | undefined = undefined;
  /**
   * A cache: most requests go to the same origin as the last, and parsing a URL costs more than the rest of a request.
   */
  #lastOrigin: Origin | undefined = undefined;

  constructor(settings: PoolSettings) {
    super();
    const settingsFor = settingsByOrigin(settings);
    const spawn: ChildSpec['spawn'] = (start) => {
      this.#pool = new PoolBehaviour(settings, settingsFor, start);
      return this.#pool.process;
    };
    const spec: ChildSpec = { ...clientSpec(settings), kind: 'clientPool', type: 'supervisor', spawn };
    this.#settings = settings;
    this.#handle = new ChildHandle('clientPool', () => spec);
  }

  readonly fetch: ClientPool['fetch'] = (input, init) => fetchThrough(this, this.#settings, input, init);

  get pid(): Pid | undefined {
    return this.#handle.pid;
  }

  request(method: string, target: string | URL, options?: RequestOptions & Scoped): ClientRequestStream {
    const pool = this.#pool;
    if (pool === undefined)
      throw new OptionsError(
        'The pool has not been started; call start(), or put it among the children of a supervisor',
      );
    const [own, { scope = '' }] =
      options !== undefined && 'scope' in options ? this.split(options) : [options, NO_SCOPE];
    const [origin, path] = this.#locate(target);
    const stream = ClientRequestStream.begin({ origin, settings: this.#settings }, method, path, own);
    if (!pool.process.alive || pool.process.isStopping)
      stream.fail({ code: 'CLOSED', message: 'The pool is stopping, or has ended' });
    else if (!stream.isClosed) pool.originPoolFor(origin, String(scope)).submit(stream);
    return stream;
  }

  info(): PoolInfo[] {
    const originPools = this.pid === undefined ? [] : [...(this.#pool as PoolBehaviour).originPools.values()];
    return originPools.map(({ origin, scope, connections, waiting }) => ({
      origin: origin.url,
      scope,
      connections: connections.map(({ connection }) => connection.process),
      active: connections.reduce((sum, { connection }) => sum + connection.sessions.streams().length, 0),
      queued: connections.reduce((sum, { connection }) => sum + connection.waiting.size, waiting.size),
    }));
  }

  async start(): Promise<this> {
    await this.#handle.start();
    return this;
  }

  stop(): Promise<void> {
    return this.#handle.stop();
  }

  [childSpec](): ChildSpec {
    return this.#handle[childSpec]();
  }

  protected split<Options extends object>({ scope, ...rest }: Options & Scoped): [Options, Scoped] {
    return [rest as Options, { scope }];
  }

  #locate(target: string | URL): [Origin, string] {
    const last = this.#lastOrigin;
    const rest =
      typeof target === 'string' && last !== undefined && target.startsWith(last.url)
        ? target.slice(last.url.length)
        : '';
    if (PLAIN_PATH.test(rest)) return [last as Origin, rest];
    const url = parseUrl("A pool's target", target);
    this.#lastOrigin = originOf("A pool's target", url);
    return [this.#lastOrigin, url.pathname + url.search];
  }
}

const NO_SCOPE: Scoped = {};
/** A path and query that parsing as a URL would leave as they are. */
const PLAIN_PATH = /^(?!.*\/\.)\/[\w/.~-]*(?:\?[\w=&.%+~-]+)?$/;

/**
 * Defines a pool of connections, which grows and shrinks with the demand for each origin.
 * @example
 * const http = clientPool();
 * await startApplication({ children: [http, web] });
 * const response = await http.get('https://example.org/a').response();
 */
export function clientPool(options: PoolOptions = {}): ClientPool {
  return new PoolHandle(parseOptions('clientPool', poolSchema, renameOptions('clientPool', options, RENAMED_OPTIONS)));
}
