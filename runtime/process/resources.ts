import { OptionsError } from '../errors.js';
import { reportLateError } from './crash-report.js';
import type { ExitReason } from './exit-reason.js';
import type { Process } from './process.js';
import type { Resource } from './types.js';
import { isThenable } from './wait.js';

type AnyDisposable = Partial<Disposable & AsyncDisposable>;

export function checkResource(resource: Resource): void {
  const disposable = resource as AnyDisposable | undefined;
  if (typeof resource === 'function' || disposable?.[Symbol.dispose] || disposable?.[Symbol.asyncDispose]) return;
  throw new OptionsError('own() takes a clean-up function, or an object with Symbol.dispose or Symbol.asyncDispose');
}

/** Releases one resource of an ended process. A failure is logged, and blocks neither the exit nor other releases. */
export function release(process: Process, resource: Resource, reason: ExitReason): void {
  try {
    const result = typeof resource === 'function' ? resource(reason) : dispose(resource);
    if (isThenable(result)) result.then(undefined, (error) => reportLateError(process, error));
  } catch (error) {
    reportLateError(process, error);
  }
}

function dispose(resource: AnyDisposable): unknown {
  return (resource[Symbol.dispose] ?? resource[Symbol.asyncDispose])?.call(resource);
}
