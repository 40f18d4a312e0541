import type { DrainOptions, DrainReport, ForcedConnection } from '../../runtime/application/drainable.js';
import { eventChannel } from '../../runtime/events.js';
import { log } from '../../runtime/logger.js';
import type { Process } from '../../runtime/process/process.js';
import { within } from '../../runtime/process/timers.js';
import type { OwnedSocket } from '../socket.js';
import { formatAddress } from '../tcp.js';
import type { Site } from './site.js';

/** What a drain needs of the listener around it. */
export interface DrainSteps {
  suspend(): Promise<void>;
  stop(): Promise<void>;
}

const publishDrained = eventChannel<DrainReport>('listener:drained');

const NAMED_IN_LOG = 10;

/** Drains one listener, from the delay to the report. */
export async function drain(
  site: Site,
  root: Process,
  steps: DrainSteps,
  options: Required<DrainOptions>,
): Promise<DrainReport> {
  const { census } = site;
  const began = performance.now();
  if (options.delay > 0) await within(options.delay, root.exited);
  await steps.suspend();

  const total = new Set([...census.sockets, ...census.connections.values()]).size;
  tellConnections(site, options);
  await within(
    options.timeout,
    census.until(() => census.isEmpty),
  );
  const forced = cutRemaining(site);
  await steps.stop();
  site.drainPlan = undefined;

  const report = {
    id: root.label,
    finished: total - forced.length,
    forced,
    duration: Math.round(performance.now() - began),
  };
  if (forced.length > 0) {
    const message = `The drain of ${root} cut ${forced.length} of ${total} connections after ${options.timeout} ms`;
    log('warn', { forced: forced.slice(0, NAMED_IN_LOG) }, message);
  }
  publishDrained(report);
  return report;
}

function tellConnections(site: Site, { idleGrace, spread, timeout }: Required<DrainOptions>): void {
  // The last handlers to be ended need time to finish before the deadline.
  const span = Math.min(spread, timeout * 0.9);
  const sockets = [...site.census.connections.values()];
  site.drainPlan = { idleGrace, endAfter: 0 };
  for (const [index, socket] of sockets.entries()) {
    socket.beginDrain({ idleGrace, endAfter: index === 0 ? 0 : (span * index) / sockets.length });
  }
}

function cutRemaining({ census }: Site): ForcedConnection[] {
  const remaining = new Map<OwnedSocket, Process>([...census.sockets].map((socket) => [socket, socket.owner]));
  for (const [process, socket] of census.connections) remaining.set(socket, process);

  const forced: ForcedConnection[] = [];
  for (const [socket, process] of remaining) {
    const requests = (process.describe()?.requests ?? []) as string[];
    // A socket that has sent everything, and only waits for its peer to close, has lost nothing.
    const isDone = socket.state === 'closing' && socket.unsent === 0 && requests.length === 0;
    if (!isDone) forced.push({ pid: process, peer: formatAddress(socket.peer), requests });
    socket.cut(!isDone);
  }
  for (const process of [...census.connections.keys()]) process.kill();
  return forced;
}
