import { ActorProcess } from '../../runtime/actor/actor-process.js';
import { parseOptions } from '../../runtime/options.js';
import { type Listener, ListenerHandle } from '../../transports/listener/listener.js';
import { Site } from '../../transports/listener/site.js';
import { HttpConnection } from './connection.js';
import { type HttpServerOptions, serverSchema } from './options.js';
import { buildPipeline } from './request/middleware.js';
import { RequestStream } from './request/request-stream.js';
import { Router } from './routing/router.js';
import { chainOf } from './stream/chain.js';

/**
 * Defines an HTTP server: a listener whose connections speak HTTP, and run each request in a process of its own.
 * @example
 * const web = httpServer({
 *   port: 8080,
 *   routes: [route('GET /hello/:name', (req) => req.reply(200, `Hello ${req.params.name}`))],
 * });
 * await startApplication({ children: [web] });
 */
export function httpServer(options: HttpServerOptions): Listener {
  return new ListenerHandle('http', () => {
    const settings = parseOptions('httpServer', serverSchema, options);
    const pipeline = buildPipeline(settings.middlewares, new Router(settings.routes));
    const chain = chainOf(settings.streamHandlers, (stream) => new RequestStream(stream, pipeline));
    return new Site(
      settings,
      (parent, socket) =>
        new ActorProcess({ label: 'connection', parent }, new HttpConnection(socket, settings, chain)),
    );
  });
}
