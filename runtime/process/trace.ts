import type { ExitReason } from './exit-reason.js';
import { actingProcess, unowned } from './ownership.js';
import type { Process } from './process.js';
import { plain } from './signals.js';
import type { Pid } from './types.js';

/** One thing that happened to a traced process. A call or cast appears as `{ type: 'call' | 'cast', name, args }`. */
export type TraceEvent =
  | { readonly type: 'received' | 'dropped'; readonly message: unknown }
  | { readonly type: 'sent'; readonly message: unknown; readonly to: Pid }
  | { readonly type: 'exit'; readonly reason: ExitReason };

export interface Tracer {
  readonly listener: (event: TraceEvent) => void;
}

const tracers = new Map<Process, Set<Tracer>>();

/** Checked on every send, so that tracing costs only one variable read while it is off. */
export let isTracing = false;

export function addTracer(process: Process, tracer: Tracer): void {
  tracers.set(process, (tracers.get(process) ?? new Set()).add(tracer));
  isTracing = true;
}

export function removeTracer(process: Process, tracer: Tracer): void {
  const set = tracers.get(process);
  if (set?.delete(tracer) && set.size === 0) tracers.delete(process);
  isTracing = tracers.size > 0;
}

export function traceSend(to: Process, message: unknown): void {
  const from = actingProcess();
  if (from !== undefined) emit(from, { type: 'sent', message: plain(message), to });
}

export function traceReceipt(process: Process, message: unknown): void {
  emit(process, { type: 'received', message: plain(message) });
}

export function traceDrop(process: Process, message: unknown): void {
  if (isTracing) emit(process, { type: 'dropped', message: plain(message) });
}

export function traceExit(process: Process, reason: ExitReason): void {
  emit(process, { type: 'exit', reason });
  tracers.delete(process);
  isTracing = tracers.size > 0;
}

/** Listeners run later and outside any process, so that tracing a process does not affect it. */
function emit(process: Process, event: TraceEvent): void {
  for (const { listener } of tracers.get(process) ?? []) unowned(() => Promise.resolve(event).then(listener));
}
