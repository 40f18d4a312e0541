import { z } from 'zod';
import { replying } from '../../protocols/server/handlers/replying.js';
import type { Handler, HttpRequest } from '../../protocols/server/request/types.js';
import { HttpError } from '../../protocols/server/stream/errors.js';
import type { Self } from '../../runtime/index.js';
import { callback, distributionHooks, ignore, parseOptions } from '../../runtime/internal.js';
import { formatAddress } from '../../transports/address.js';
import { listeners } from '../../transports/listener/handle.js';
import { expectOwnOrigin, isLocal } from './access.js';
import { recordCrashes } from './crashes.js';
import { DelayMeter } from './delay.js';
import { killById, nodes, observableOn } from './observable.js';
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
const LONGEST_REST = 3000;
const MOST_PAGES = 16;
const PATIENCE = { timeout: 2000 };

/** The request of each page that is open. */
const watching = new Set<HttpRequest>();

/**
 * Makes a handler for a page that shows the program's processes as they change. It loads nothing from elsewhere.
 * @example route('/observer', observer({ localOnly: true }))
 */
export function observer(options: ObserverOptions): Handler {
  const { authorize, localOnly, allowKill } = parseOptions('observer', schema, options ?? {});
  recordCrashes();
  return replying(async (req, self) => {
    req.setRespHeaders({ 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' });
    expectOwnOrigin(req);
    if (localOnly && !isLocal(req)) throw new HttpError(403, 'The observer is only for this machine');
    const { mark } = req.pending;
    const isAllowed = authorize === undefined || (await authorize(req)) === true;
    if (req.isAnswered(mark)) return;
    if (!isAllowed) throw new HttpError(403);
    if (req.method === 'DELETE' && allowKill) return kill(req);
    if (req.method !== 'GET' && req.method !== 'HEAD') {
      throw new HttpError(405, undefined, { headers: { allow: allowKill ? 'DELETE, GET, HEAD' : 'GET, HEAD' } });
    }
    const view = req.query.get('view');
    return view === null ? req.reply(200, PAGE_HEADERS, PAGE) : follow(parseView(view), allowKill, req, self);
  });
}

function parseView(text: string): View {
  try {
    return viewSchema.parse(JSON.parse(text));
  } catch (cause) {
    throw new HttpError(400, 'The view is malformed', { cause });
  }
}

function isHere(node: string | undefined): node is undefined {
  return !node || node === distributionHooks?.nodeName;
}

async function kill(req: HttpRequest): Promise<void> {
  const { id, node } = req.matchQs(z.object({ id: z.coerce.number(), node: z.string().optional() }));
  const by = formatAddress(req.peer);
  const isKilled = isHere(node) ? killById(id, by) : await observableOn(node)?.call('kill', id, by).catch(ignore);
  if (!isKilled) throw new HttpError(404, 'That process has ended, or its node does not allow it to be killed');
}

/** Undefined if the node does not answer. */
async function look(view: View, allowKill: boolean, meter: DelayMeter): Promise<object | undefined> {
  if (isHere(view.node)) return { ...snapshot(view), delay: meter.take(), allowKill };
  const theirs = await observableOn(view.node)?.callWith(PATIENCE, 'snapshot', view).catch(ignore);
  return theirs ? { ...theirs, allowKill: allowKill && theirs.allowKill } : undefined;
}

/** Sends snapshots until the page closes. In a drain it stays to show the progress, and is the last to leave. */
async function follow(view: View, allowKill: boolean, req: HttpRequest, self: Self): Promise<void> {
  if (watching.size >= MOST_PAGES) throw new HttpError(503, `${MOST_PAGES} observers are open already`);
  const meter = self.own(new DelayMeter());
  let isDraining = false;
  watching.add(req);
  self.own(() => watching.delete(req));
  req.whenDraining(() => {
    isDraining = true;
    self.pid.send('draining');
  });
  for (;;) {
    const began = performance.now();
    const state = await look(view, allowKill, meter);
    const rest = Math.min((performance.now() - began) * REST_FACTOR, LONGEST_REST);
    await req.streamEvents({
      data: JSON.stringify({ ...state, node: view.node ?? distributionHooks?.nodeName, nodes: nodes() }),
    });
    if (isDraining && !hasDrainToShow(req)) return;
    await self.receive({ timeout: Math.max(isDraining ? INTERVAL / 5 : INTERVAL, rest) });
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
