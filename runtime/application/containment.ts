import { owningTurn, trackOwnership, unowned } from '../process/ownership.js';
import { ignore } from '../process/wait.js';

let holders = 0;
let restoreQueueMicrotask = ignore;

/**
 * Turns on stray-error containment, as `startApplication` does. An uncaught exception or unhandled rejection then
 * ends only the process whose code raised it. One that no process owns keeps Node's behaviour. Returns the function
 * that undoes this call.
 */
export function containStrayErrors(): () => void {
  if (holders++ === 0) install();
  let held = true;
  return () => {
    if (held && --holders === 0) uninstall();
    held = false;
  };
}

function install(): void {
  trackOwnership(true);
  process.on('uncaughtExceptionMonitor', onException);
  process.on('unhandledRejection', onRejection);
  restoreQueueMicrotask = guardQueueMicrotask();
}

function uninstall(): void {
  trackOwnership(false);
  process.off('uncaughtExceptionMonitor', onException);
  process.off('unhandledRejection', onRejection);
  restoreQueueMicrotask();
}

/** A monitor does not count as handling, so Node treats an exception with no owner exactly as it always does. */
function onException(error: unknown): void {
  const owner = owningTurn()?.process;
  if (owner === undefined) return;
  process.once('uncaughtException', ignore);
  owner.crash(error);
}

function onRejection(error: unknown): void {
  const owner = owningTurn()?.process;
  if (owner !== undefined) owner.crash(error);
  else if (process.listenerCount('unhandledRejection') === 1) handBack(error);
}

/**
 * Merely by listening we have told Node that the rejection is handled, so we stand aside and reject again. An owned
 * rejection in the meantime is raised as an exception, and contained as one.
 */
function handBack(error: unknown): void {
  process.off('unhandledRejection', onRejection);
  unowned(() => {
    Promise.reject(error);
    setImmediate(() => {
      process.off('unhandledRejection', onRejection);
      if (holders > 0) process.on('unhandledRejection', onRejection);
    });
  });
}

/** Before version 24, Node has left a microtask's async context by the time it reports the microtask's exception. */
function guardQueueMicrotask(): () => void {
  if (Number.parseInt(process.versions.node, 10) >= 24) return ignore;
  const original = globalThis.queueMicrotask;
  const guarded = (task: () => void): void => {
    const owner = typeof task === 'function' ? owningTurn()?.process : undefined;
    const contained = (): void => {
      try {
        task();
      } catch (error) {
        owner?.crash(error);
      }
    };
    original(owner === undefined ? task : contained);
  };
  globalThis.queueMicrotask = guarded;
  return () => {
    if (globalThis.queueMicrotask === guarded) globalThis.queueMicrotask = original;
  };
}
