import { OptionsError } from '../../runtime/index.js';
import type { ListenerKind } from '../../transports/listener/configuration.js';
import { ListenerHandle } from '../../transports/listener/handle.js';
import type { Listener } from '../../transports/listener/types.js';
import { HttpConnection } from './connection/connection.js';
import { buildPipeline } from './middleware/build-pipeline.js';
import { LoadShedder } from './middleware/load-shedder.js';
import { type HttpOptions, type HttpServerOptions, type ServerSettings, serverSchema } from './options.js';
import type { Environment } from './request/middleware.js';
import type { Pipeline } from './request/pipeline.js';
import { ServerRequest } from './request/request.js';
import { RequestStream } from './request/request-stream.js';
import { chainOf } from './stream/chain.js';

/** An HTTP server: a listener, and the environment that each of its requests begins with. */
export interface HttpServer extends Listener<HttpOptions> {
  /** One value of the option `env`. */
  getEnv<Key extends keyof ServerEnvironment>(key: Key): ServerEnvironment[Key] | undefined;
  /** Sets one value of the option `env` and keeps the others. It applies from the next request, on open connections too. */
  setEnv<Key extends keyof ServerEnvironment>(key: Key, value: ServerEnvironment[Key]): void;
}

type ServerEnvironment = Omit<Environment, 'handler'> & Record<string, unknown>;

class HttpServerHandle extends ListenerHandle<HttpOptions> implements HttpServer {
  getEnv<Key extends keyof ServerEnvironment>(key: Key): ServerEnvironment[Key] | undefined {
    const env: ServerEnvironment = this.getProtocolOptions().env ?? {};
    return Object.hasOwn(env, key) ? env[key] : undefined;
  }

  setEnv<Key extends keyof ServerEnvironment>(key: Key, value: ServerEnvironment[Key]): void {
    if (typeof key !== 'string' || key === 'handler')
      throw new OptionsError('setEnv takes the name of a value, other than "handler"');
    this.setProtocolOptions({ env: { ...this.getProtocolOptions().env, [key]: value } });
  }
}

const ALPN = { http2: ['h2'], http1: ['http/1.1', 'http/1.0'] };

function httpKind(): ListenerKind<ServerSettings> {
  // A connection keeps the limits that it began with, but each request gets the latest routes.
  let pipeline: Pipeline;
  const shedder = new LoadShedder();
  return {
    component: 'httpServer',
    id: 'http',
    schema: serverSchema,
    alpn: ({ protocols }) => protocols.flatMap((protocol) => ALPN[protocol]),
    protocolOptions: (own) => own,
    protocolChanges: (changes) => changes as Record<string, unknown>,

    serve(settings) {
      pipeline = buildPipeline(settings, shedder);
      const chain = chainOf(
        settings.streamHandlers,
        (stream) => new RequestStream(stream, pipeline),
        (stream) => pipeline.annotate?.(new ServerRequest(stream, stream.head, stream.connection)),
      );
      return { behaviour: (socket) => new HttpConnection(socket, settings, chain) };
    },
  };
}

/**
 * Defines an HTTP server: a listener whose connections speak HTTP, and run each request in a process of its own.
 * @example
 * const web = httpServer({
 *   port: 8080,
 *   routes: [route('GET /hello/:name', (req) => req.reply(200, `Hello ${req.params.name}`))],
 * });
 * await startApplication({ children: [web] });
 */
export function httpServer(options: HttpServerOptions): HttpServer {
  return new HttpServerHandle(httpKind(), options);
}
