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
import { recordDurableActors } from './durable.js';
import { killById, nodes, observableOn } from './observable.js';
import { PAGE, PAGE_HEADERS } from './page.js';
import { snapshot, type View, viewSchema } from './snapshot.js';

/** The options of `observer`. Give `authorize` or `localOnly`. If you give both, a request must pass both checks. */
export interface ObserverOptions {
  /** Returns true to let a request in. It may throw an `HttpError`, such as a 401 that asks for a password. */
  authorize?(req: HttpRequest): boolean | Promise<boolean>;
  /** Admits only requests that come directly from this machine, and whose host is `localhost` or a loopback address. */
  localOnly?: boolean;
  /** Gives the page a button that kills a process. Default: false. */
  allowKill?: boolean;
  /** Shows the state of the selected actor. An actor's `formatState` can hide parts of it. Default: false. */
  showState?: boolean;
}

const schema = z
  .strictObject({
    authorize: callback<NonNullable<ObserverOptions['authorize']>>().optional(),
    localOnly: z.boolean().default(false),
    allowKill: z.boolean().default(false),
    showState: z.boolean().default(false),
  })
  .refine(
    ({ authorize, localOnly }) => authorize !== undefined || localOnly,
    'it shows the inside of the program, so give it authorize(req), or localOnly: true',
  );

type Permissions = Readonly<Record<'allowKill' | 'showState', boolean>>;

const INTERVAL = 500;
/** After a snapshot, a page pauses for this many times as long as the snapshot took, if that exceeds `INTERVAL`. */
const PAUSE_FACTOR = 30;
const MAX_PAUSE = 3000;
const MAX_PAGES = 16;
const CALL_OPTIONS = { timeout: 2000 };

/** The request of each page that is open. */
const openPages = new Set<HttpRequest>();

/**
 * Makes a handler that serves a live view of the program's processes. The page loads no external resources.
 * @example route('/observer', observer({ localOnly: true }))
 */
export function observer(options: ObserverOptions): Handler {
  const { authorize, localOnly, allowKill, showState } = parseOptions('observer', schema, options ?? {});
  recordCrashes();
  recordDurableActors();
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
    return view === null
      ? req.reply(200, PAGE_HEADERS, PAGE)
      : streamSnapshots(parseView(view), { allowKill, showState }, req, self);
  });
}

function parseView(text: string): View {
  try {
    return viewSchema.parse(JSON.parse(text));
  } catch (cause) {
    throw new HttpError(400, 'The view is malformed', { cause });
  }
}

function isThisNode(node: string | undefined): node is undefined {
  return !node || node === distributionHooks?.nodeName;
}

async function kill(req: HttpRequest): Promise<void> {
  const { id, node } = req.matchQs(z.object({ id: z.coerce.number(), node: z.string().optional() }));
  const by = formatAddress(req.peer);
  const isKilled = isThisNode(node) ? killById(id, by) : await observableOn(node)?.call('kill', id, by).catch(ignore);
  if (!isKilled) throw new HttpError(404, 'That process has ended, or its node does not allow it to be killed');
}

/** Takes a snapshot of the node that `view` names. Returns undefined if that node does not answer. */
async function takeSnapshot(
  view: View,
  { allowKill, showState }: Permissions,
  meter: DelayMeter,
): Promise<object | undefined> {
  if (isThisNode(view.node)) return { ...snapshot(view, showState), delay: meter.take(), allowKill };
  const remote = await observableOn(view.node)?.callWith(CALL_OPTIONS, 'snapshot', view, showState).catch(ignore);
  return remote ? { ...remote, allowKill: allowKill && remote.allowKill } : undefined;
}

/** Sends snapshots until the page closes. During a drain the stream stays open to show progress, and ends last. */
async function streamSnapshots(view: View, permissions: Permissions, req: HttpRequest, self: Self): Promise<void> {
  if (openPages.size >= MAX_PAGES) throw new HttpError(503, `${MAX_PAGES} observers are open already`);
  const meter = self.own(new DelayMeter());
  let isDraining = false;
  openPages.add(req);
  self.own(() => openPages.delete(req));
  req.whenDraining(() => {
    isDraining = true;
    self.pid.send('draining');
  });
  for (;;) {
    const began = performance.now();
    const state = await takeSnapshot(view, permissions, meter);
    const pause = Math.min((performance.now() - began) * PAUSE_FACTOR, MAX_PAUSE);
    await req.streamEvents({
      data: JSON.stringify({ ...state, node: view.node ?? distributionHooks?.nodeName, nodes: nodes() }),
    });
    if (isDraining && !hasDrainToShow(req)) return;
    await self.receive({ timeout: Math.max(isDraining ? INTERVAL / 5 : INTERVAL, pause) });
  }
}

/** Whether a drain is still waiting for connections other than observers, and has time left to keep this page open. */
function hasDrainToShow(req: HttpRequest): boolean {
  const pages = new Set(Array.from(openPages, ({ connection }) => connection));
  const draining = listeners().filter(({ status }) => status === 'draining');
  const own = draining.find((listener) => listener.connections().includes(req.connection))?.info().drain;
  const hasOthers = draining.some((listener) => listener.connections().some((connection) => !pages.has(connection)));
  return hasOthers && own !== undefined && own.limit - own.elapsed > 4 * INTERVAL;
}
