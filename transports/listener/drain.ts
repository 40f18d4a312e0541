import type { DrainOptions, DrainReport, ForcedConnection } from '../../runtime/index.js';
import { eventChannel, isOrderly, log, type Process, within } from '../../runtime/internal.js';
import { formatAddress } from '../address.js';
import type { OwnedSocket } from '../socket/socket.js';
import type { ConnectionTable } from './connection-table.js';
import type { ListenerState } from './listener-state.js';

/** The listener operations that a drain calls. */
export interface DrainSteps {
  suspend(): Promise<void>;
  stop(): Promise<void>;
}

const publishDrained = eventChannel<DrainReport>('listener:drained');

const NAMED_IN_LOG = 10;
/** The minimum grace, in milliseconds. It is long enough to read a request that is waiting in the kernel. */
const MIN_GRACE = 10;

/** Drains one listener, from the delay to the report. */
export async function drain(
  state: ListenerState,
  root: Process,
  steps: DrainSteps,
  options: Required<DrainOptions>,
): Promise<DrainReport> {
  const { table } = state;
  const began = performance.now();
  if (options.delay > 0) await within(options.delay, root.exited);
  await steps.suspend();
  state.port.release();

  const total = table.socketOwners().size;
  const lost = new Map<OwnedSocket, ForcedConnection>();
  // A connection that is killed or crashes during the drain also counts as forced.
  table.onEnd = (process, socket) => {
    if (process.reason !== undefined && !isOrderly(process.reason)) noteLoss(lost, process, socket);
  };
  tellConnections(state, options);
  await within(
    options.timeout,
    table.until(() => table.isEmpty),
  );
  table.onEnd = undefined;
  cutRemaining(table, lost);
  await table.until(() => table.isEmpty);
  await steps.stop();
  state.joinDrain = undefined;

  const forced = [...lost.values()];
  const report = {
    id: root.label,
    finished: total - forced.length,
    forced,
    duration: Math.round(performance.now() - began),
  };
  if (forced.length > 0) {
    const message = `The drain of ${root} cut ${forced.length} of ${total} connections`;
    log('warn', { forced: forced.slice(0, NAMED_IN_LOG) }, message);
  }
  publishDrained(report);
  return report;
}

function tellConnections(state: ListenerState, options: Required<DrainOptions>): void {
  // Idle connections, and the last handlers to be ended, need time to finish before the deadline.
  const idleGrace = Math.min(options.idleGrace, options.timeout / 2);
  const spread = Math.min(options.spread, options.timeout * 0.9);
  const { table } = state;
  const sockets = [...table.socketOwners().keys()].filter((socket) => !table.waiting.has(socket));
  for (const [index, socket] of sockets.entries()) {
    const endAfter = index === 0 ? 0 : (spread * index) / sockets.length;
    const timeLeft = options.timeout === Infinity ? Infinity : options.timeout - endAfter;
    socket.beginDrain({ idleGrace, endAfter, replyGrace: Math.min(idleGrace, timeLeft / 2) });
  }
  // Time in the queue counts against the grace. Otherwise each silent socket in turn would block the queue.
  const graceEnd = performance.now() + idleGrace;
  state.joinDrain = (socket) =>
    socket.beginDrain({
      idleGrace: Math.max(graceEnd - performance.now(), MIN_GRACE),
      endAfter: 0,
      replyGrace: idleGrace,
    });
}

function noteLoss(lost: Map<OwnedSocket, ForcedConnection>, process: Process, socket: OwnedSocket): void {
  const requests = (process.describe()?.requests ?? []) as string[];
  lost.set(socket, { pid: process, peer: formatAddress(socket.peer), requests });
}

function cutRemaining(table: ConnectionTable, lost: Map<OwnedSocket, ForcedConnection>): void {
  for (const [socket, process] of table.socketOwners()) {
    noteLoss(lost, process, socket);
    // A socket that has sent everything, and only waits for its peer to close, has lost nothing.
    const isDone = socket.state === 'closing' && socket.unsent === 0 && lost.get(socket)?.requests.length === 0;
    if (isDone) lost.delete(socket);
    if (isDone) socket.cut();
    else socket.abort(true);
  }
  for (const process of [...table.connections.keys()]) process.kill();
}
