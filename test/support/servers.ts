import { listener } from 'remuda/listener';
import { httpServer, route } from 'remuda/server';
import { running } from './processes.js';

export const LOOPBACK = { host: '127.0.0.1', port: 0 };

/** Serves one handler on every path, or a table of patterns, until the test ends. */
export function serve(handlers, options = {}) {
  const table = typeof handlers === 'function' ? { '/*': handlers } : handlers;
  const routes = Object.entries(table).map(([pattern, handler]) => route(pattern, handler));
  return running(httpServer({ ...LOOPBACK, routes, ...options }));
}

export function listen(protocol, options = {}) {
  return running(listener({ ...LOOPBACK, protocol, ...options }));
}

export const hello = (req) => req.reply(200, 'hello');

export async function echo(socket) {
  for await (const data of socket) await socket.send(data);
}
