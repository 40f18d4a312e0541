// Mistakes that compile, and that Remuda has always accepted. The response stays as it was, but the log says what to do.

import { log } from '../../../runtime/internal.js';
import type { ServerStream } from '../stream/server-stream.js';

/** A route is named by its pattern, so the number of warnings does not depend on what clients ask for. */
interface Routed {
  readonly route: string | undefined;
  readonly stream: ServerStream;
}

/** The response headers whose names have no hyphen. */
const SINGLE_WORDS =
  /^(?:age|allow|connection|date|etag|expires|link|location|pragma|priority|refresh|server|trailer|upgrade|vary|via|warning)$/i;

/** The warnings that each server has logged, by its settings. */
const warned = new WeakMap<object, Set<string>>();

function warnOnce({ route, stream }: Routed, mistake: string): void {
  const message = `${route === undefined ? 'A middleware' : `The handler of "${route}"`} ${mistake}`;
  const logged = warned.get(stream.host.settings) ?? new Set();
  if (logged.has(message)) return;
  warned.set(stream.host.settings, logged.add(message));
  log('warn', { route }, message);
}

/** Warns of a reply with no body, whose headers look like the fields of some data. */
export function checkForData(req: Routed, status: number, headers: object | null): void {
  if (headers === null || status === 204 || (status >= 300 && status < 400)) return;
  const names = Object.keys(headers);
  if (names.some((name) => name.includes('-')) || names.every((name) => SINGLE_WORDS.test(name))) return;
  warnOnce(
    req,
    'gave reply() an object, which is taken for headers, and no body. To send it as JSON, call req.replyJson(status, value)',
  );
}

/** Warns of a handler that has not replied, and has returned what other frameworks would send. */
export function checkReturned(req: Routed, value: unknown): void {
  const advice = adviceFor(value);
  if (advice !== undefined) warnOnce(req, `did not reply, so the client got a 204. It returned ${advice}`);
}

function adviceFor(value: unknown): string | undefined {
  if (typeof value === 'string')
    return value === 'halt' ? undefined : 'a string; to send that, call req.reply(200, text)';
  if (typeof value !== 'object' || value === null) return undefined;
  // The global `Response` is not touched, because that would load Node's fetch.
  if (Symbol.toStringTag in value && value[Symbol.toStringTag] === 'Response')
    return 'a Response; to send that, wrap the handler in fetchHandler()';
  const isData = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
  return isData ? 'an object; to send that, call req.replyJson(200, value)' : undefined;
}
