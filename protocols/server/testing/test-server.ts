import { z } from 'zod';
import { OptionsError, ProcessError } from '../../../runtime/index.js';
import { type ActorProcess, ignore, NORMAL, parseOptions } from '../../../runtime/internal.js';
import type { TlsInfo } from '../../../transports/tls/options.js';
import type { Transport, TransportStream } from '../../../transports/transport.js';
import { type ClientSettings, clientShape } from '../../client/options.js';
import { originOf } from '../../client/origin.js';
import { fetchThrough } from '../../client/pool/fetch.js';
import { ClientRequestStream } from '../../client/stream/stream.js';
import type { RequestOptions } from '../../client/types.js';
import type { HttpConnection } from '../connection/connection.js';
import { type HttpServer, httpServer } from '../http-server.js';
import type { HttpServerOptions } from '../options.js';
import type { Handler } from '../request/types.js';
import { Route, type Routes, route } from '../routing/route.js';
import type { StreamHandler } from '../stream/stream-handler.js';
import { MemoryConnection } from './memory-connection.js';
import { MemorySocket } from './memory-socket.js';

/** What a test sends requests to: a handler for every path, routes, or the options of `httpServer`. */
export type TestSubject = Handler | Routes[number] | HttpServerOptions;

/** The options of `fetch`. Redirects are not followed unless `redirect` says so. */
export interface TestRequestInit extends RequestInit {
  /** The IP address that the request comes from. Default: `127.0.0.1`. */
  client?: string;
}

/** A running server that has no port. */
export interface TestServer extends AsyncDisposable {
  /** Takes what `fetch` takes, or a path on `http://localhost`. Every URL leads to this server. */
  fetch(input: string | URL | Request, init?: TestRequestInit): Promise<Response>;
  /** Cuts the responses that are still arriving, and resolves when the server's processes have ended. */
  stop(): Promise<void>;
}

const initSchema = z.looseObject({
  client: z.union([z.ipv4(), z.ipv6()], 'expected an IP address').default('127.0.0.1'),
});

/** The client has no timeouts, so that a test which advances a fake clock sees only the server's. */
const PATIENT = {
  inactivityTimeout: Infinity,
  sendTimeout: Infinity,
  closeTimeout: Infinity,
  pingInterval: Infinity,
  maxQueueTime: Infinity,
  retry: 0,
};

const HTTPS_PORT = 443;
const CLIENT_PORT = 49_152;
const TLS: TlsInfo = {
  version: 'TLSv1.3',
  cipher: 'TLS_AES_128_GCM_SHA256',
  alpn: undefined,
  servername: undefined,
  certificate: undefined,
};

/** Marks a connection for an `https:` URL as secure. Nothing is encrypted, so a test needs no certificate. */
const markSecure: StreamHandler = {
  init(stream, request) {
    const { socket } = (stream.connection as ActorProcess).behaviour as HttpConnection;
    if (socket.local.port === HTTPS_PORT) socket.tls ??= TLS;
    return stream.next.init(request);
  },
};

function optionsOf(subject: TestSubject): HttpServerOptions {
  if (typeof subject === 'function') return { routes: [route('/*', subject)] };
  if (subject instanceof Route || Array.isArray(subject)) return { routes: [subject] };
  if (typeof subject === 'object' && subject !== null) return subject as HttpServerOptions;
  throw new OptionsError('A test server takes a handler, routes, or the options of httpServer');
}

/** A real server and a real client, with a connection in memory for each request. */
export class MemoryServer implements TestServer {
  readonly #server: HttpServer;
  readonly #settings: ClientSettings;
  readonly #connections = new Set<MemoryConnection>();
  #accept: ((stream: TransportStream) => void) | undefined = undefined;

  constructor(subject: TestSubject) {
    const { tls: _tls, proxyHeader: _proxyHeader, postListen: _postListen, ...options } = optionsOf(subject);
    const transport: Transport = {
      name: 'memory',
      listen: async (_request, accept) => {
        this.#accept = accept;
        return { address: { address: 'memory', port: 0 }, close: ignore };
      },
    };
    this.#server = httpServer({ ...options, transport });
    const { streamHandlers = [], protocols = ['http1'] } = this.#server.getProtocolOptions();
    this.#server.setProtocolOptions({ streamHandlers: [markSecure, ...streamHandlers] });
    this.#settings = z
      .object(clientShape)
      .parse({ ...PATIENT, protocols: [protocols.includes('http1') ? 'http1' : 'http2'] });
  }

  async start(): Promise<this> {
    await this.#server.start();
    return this;
  }

  /** It is bound, so that it can be given to code that takes a `fetch`. */
  readonly fetch = async (input: string | URL | Request, init: TestRequestInit = {}): Promise<Response> => {
    const { client } = parseOptions('fetch', initSchema, init);
    const target = typeof input === 'string' && input[0] === '/' ? `http://localhost${input}` : input;
    const pool = { request: this.#request.bind(this, client) };
    return fetchThrough(pool, this.#settings, target, { redirect: 'manual', duplex: 'half', ...init });
  };

  async stop(): Promise<void> {
    this.#accept = undefined;
    for (const { process } of this.#connections) process.end(NORMAL);
    await this.#server.stop();
  }

  /** Stops once the responses have arrived, or have been cancelled. */
  async stopWhenIdle(): Promise<void> {
    for (const { process } of this.#connections) await process.exited;
    await this.stop();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  #request(client: string, method: string, url: URL, options: RequestOptions): ClientRequestStream {
    const accept = this.#accept;
    if (accept === undefined) throw new ProcessError('NOPROC', 'The test server has stopped');
    const destination = { origin: originOf('The URL', url), settings: this.#settings };
    const stream = ClientRequestStream.begin(destination, method, url.pathname + url.search, options);
    const connection = new MemoryConnection(destination, () => {
      const ends = MemorySocket.pair();
      const local = { localAddress: '127.0.0.1', localPort: url.protocol === 'https:' ? HTTPS_PORT : 80 };
      accept(Object.assign(ends.server, local, { remoteAddress: client, remotePort: CLIENT_PORT }));
      return ends.client;
    });
    this.#connections.add(connection);
    connection.process.own(() => this.#connections.delete(connection));
    connection.submit(stream);
    connection.beginShutdown(NORMAL);
    return stream;
  }
}

/**
 * Starts a server in memory, for a test that makes several requests. The options that say how to listen, such as `port`
 * and `tls`, are ignored.
 * @example
 * await using server = await testServer({ routes, middlewares });
 * const response = await server.fetch('/orders/7');
 */
export async function testServer(subject: TestSubject): Promise<TestServer> {
  return new MemoryServer(subject).start();
}
