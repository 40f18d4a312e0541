import { OptionsError } from '../errors.js';
import { asProcess } from '../process/base-process.js';
import { addTracer, removeTracer, type TraceEvent } from '../process/trace.js';
import type { Pid } from '../process/types.js';

/**
 * Calls `listener` for each message that reaches a process, each that it is known to send, and its exit. Returns the
 * function that stops the trace.
 * @example const stop = trace(pid, console.log);
 */
export function trace(pid: Pid, listener: (event: TraceEvent) => void): () => void {
  const process = asProcess(pid);
  if (typeof listener !== 'function') throw new OptionsError('trace() takes a pid and a function');
  const tracer = { listener };
  if (process.alive) addTracer(process, tracer);
  return () => removeTracer(process, tracer);
}
