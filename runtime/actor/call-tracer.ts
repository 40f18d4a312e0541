import type { Pid } from '../process/types.js';
/** Carries a trace from a caller to the actor that handles its call. The runtime does not look inside the trace. */
export interface CallTracer<Trace = unknown> {
  /** The trace that is active in the caller, if there is one. */
  capture(): Trace | undefined;
  /** The trace as headers, for another node. */
  encode(trace: Trace): Record<string, string>;
  decode(headers: Record<string, string>): Trace;
  /** Runs `handle` within the trace. It is given the function to call when the call has been answered. */
  run<R>(trace: Trace, name: string, actor: Pid, handle: (onAnswer: (failure?: { error: unknown }) => void) => R): R;
}

export let callTracer: CallTracer | undefined;

export function setCallTracer<Trace>(tracer: CallTracer<Trace> | undefined): void {
  callTracer = tracer as CallTracer | undefined;
}
