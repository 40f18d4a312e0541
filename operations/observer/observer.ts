import { monitorEventLoopDelay } from 'node:perf_hooks';
import { z } from 'zod';
import { HttpError } from '../../protocols/server/errors.js';
import type { Handler, HttpRequest } from '../../protocols/server/request/types.js';
import { log } from '../../runtime/logger.js';
import { callback, parseOptions } from '../../runtime/options.js';
import { liveProcesses } from '../../runtime/process/table.js';
import type { Self } from '../../runtime/process/types.js';
import { listeners } from '../../transports/listener/handle.js';
import { formatAddress } from '../../transports/transport.js';
import { expectOwnOrigin, isLocal } from './access.js';
import { recordCrashes } from './crashes.js';
import { PAGE, PAGE_HEADERS } from './page.js';
import { snapshot, type View, viewSchema } from './snapshot.js';

/** The options of `observer`. It needs `authorize` or `localOnly`; with both, both must hold. */
export interface ObserverOptions {
  /** Returns true to let a request in. It may throw an `HttpError`, such as a 401 that asks for a password. */
  authorize?(req: HttpRequest): boolean | Promise<boolean>;
  /** Lets in only what comes straight from this machine, and names it as `localhost` or by a loopback address. */
  localOnly?: boolean;
  /** Gives the page a button that kills a process. Default: false. */
  allowKill?: boolean;
}

const schema = z
  .strictObject({
    authorize: callback<NonNullable<ObserverOptions['authorize']>>().optional(),
    localOnly: z.boolean().default(false),
    allowKill: z.boolean().default(false),
  })
  .refine(
    ({ authorize, localOnly }) => authorize !== undefined || localOnly,
    'it shows the inside of the program, so give it authorize(req), or localOnly: true',
  );

const INTERVAL = 500;
/** A page that is costly to draw up waits this many times that cost for its next. */
const REST_FACTOR = 30;
const MOST_PAGES = 16;
const DELAY_RESOLUTION = 10;

/** The request of each page that is open. */
const watching = new Set<HttpRequest>();

/**
 * Makes a handler for a page that shows the program's processes as they change. It loads nothing from elsewhere.
 * @example route('/observer', observer({ localOnly: true }))
 */
export function observer(options: ObserverOptions): Handler {
  const { authorize, localOnly, allowKill } = parseOptions('observer', schema, options ?? {});
  recordCrashes();
  return async (req, self) => {
    req.setRespHeaders({ 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' });
    expectOwnOrigin(req);
    if (localOnly && !isLocal(req)) throw new HttpError(403, 'The observer is only for this machine');
    if (authorize !== undefined && (await authorize(req)) !== true) throw new HttpError(403);
    if (req.method === 'DELETE' && allowKill) return kill(req);
    if (req.method !== 'GET' && req.method !== 'HEAD') {
      throw new HttpError(405, undefined, { headers: { allow: allowKill ? 'DELETE, GET, HEAD' : 'GET, HEAD' } });
    }
    const view = req.query.get('view');
    return view === null ? req.reply(200, PAGE_HEADERS, PAGE) : follow(parseView(view), allowKill, req, self);
  };
}

function parseView(text: string): View {
  try {
    return viewSchema.parse(JSON.parse(text));
  } catch (cause) {
    throw new HttpError(400, 'The view is malformed', { cause });
  }
}

function kill(req: HttpRequest): void {
  const { id } = req.matchQs(z.object({ id: z.coerce.number() }));
  const victim = liveProcesses().find((process) => process.id === id);
  if (victim === undefined) throw new HttpError(404, 'That process has ended');
  log('warn', { process: String(victim), peer: formatAddress(req.peer) }, `${victim} was killed from the observer`);
  victim.kill();
}

/** Sends snapshots until the page closes. In a drain it stays to show the progress, and is the last to leave. */
async function follow(view: View, allowKill: boolean, req: HttpRequest, self: Self): Promise<void> {
  if (watching.size >= MOST_PAGES) throw new HttpError(503, `${MOST_PAGES} observers are open already`);
  const delays = monitorEventLoopDelay({ resolution: DELAY_RESOLUTION });
  let isDraining = false;
  delays.enable();
  watching.add(req);
  self.own(() => watching.delete(req) && delays.disable());
  req.whenDraining(() => {
    isDraining = true;
    self.pid.send('draining');
  });
  for (;;) {
    const began = performance.now();
    const delay = Math.max(delays.max / 1e6 - DELAY_RESOLUTION, 0);
    const data = JSON.stringify({ ...snapshot(view), delay, allowKill });
    const cost = performance.now() - began;
    delays.reset();
    await req.streamEvents({ data });
    if (isDraining && !hasDrainToShow(req)) return;
    await self.receive({ timeout: Math.max(isDraining ? INTERVAL / 5 : INTERVAL, cost * REST_FACTOR) });
  }
}

/** Whether a drain waits for anything but observers, and has the time to spare for this one. */
function hasDrainToShow(req: HttpRequest): boolean {
  const pages = new Set(Array.from(watching, ({ connection }) => connection));
  const draining = listeners().filter(({ status }) => status === 'draining');
  const own = draining.find((listener) => listener.connections().includes(req.connection))?.info().drain;
  const hasOthers = draining.some((listener) => listener.connections().some((connection) => !pages.has(connection)));
  return hasOthers && own !== undefined && own.limit - own.elapsed > 4 * INTERVAL;
}
