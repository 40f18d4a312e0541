import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { Process, SocketOrigin } from './process.js';
import { type Frames, findFrames, inTurnFrame } from './turn-frame.js';

/** One turn of a process. The callbacks and promises that the turn creates belong to it too. */
export interface Turn {
  readonly process: Process;
  /** Receives the turn's stray errors instead of the process. It is set where one process serves several requests. */
  readonly owner?: ErrorOwner;
}

/** Whatever a stray error can be blamed on. */
export interface ErrorOwner {
  crash(error: unknown, origin?: SocketOrigin): void;
}

/** Exists only while stray errors are contained, since async context slows every promise. */
let storage: AsyncLocalStorage<Turn | undefined> | undefined;

/** Defined where a turn can be given its owner without `enterWith`. */
let frames: Frames | undefined;

let running: Process | undefined;

const RESOURCE = 'Remuda';

/**
 * The async context at load, which belongs to no process and holds no request's own `AsyncLocalStorage` values. Code
 * runs only in copies of it, because before Node 24, setting a store inside a scope modifies the scope's resource.
 */
const root = new AsyncResource(RESOURCE);

export function trackOwnership(on: boolean): void {
  storage?.disable();
  storage = on ? new AsyncLocalStorage() : undefined;
  frames = on ? findFrames() : undefined;
}

/** The turn that started the code now running, if ownership is tracked. */
export function owningTurn(): Turn | undefined {
  return storage?.getStore();
}

/** Runs `step` as `process`'s code. */
export function ownedBy<P extends Process, R>(process: P, step: (process: P) => R): R {
  const outer = running;
  running = process;
  try {
    if (storage === undefined) return step(process);
    if (frames !== undefined) return inTurnFrame(frames, storage, process, step);
    // Unlike `storage.run`, a scope stops stores that the step enters from leaking out.
    return new AsyncResource(RESOURCE).runInAsyncScope(enterTurn<P, R>, storage, process, step);
  } finally {
    running = outer;
  }
}

function enterTurn<P extends Process, R>(
  this: AsyncLocalStorage<Turn | undefined>,
  process: P,
  step: (process: P) => R,
): R {
  this.enterWith({ process });
  return step(process);
}

/** A copy of the current async context that belongs to `turn`. Code can be run in it any number of times. */
export function contextFor(turn: Turn): AsyncResource {
  return new AsyncResource(RESOURCE).runInAsyncScope(() => {
    storage?.enterWith(turn);
    return new AsyncResource(RESOURCE);
  });
}

/**
 * Like `ownedBy`, but in a new async scope even without containment. It is used only when a process starts, because it
 * would cost too much on every turn.
 */
export function ownedInNewScope<P extends Process, R>(process: P, step: (process: P) => R): R {
  return storage === undefined ? unowned(() => ownedBy(process, step)) : ownedBy(process, step);
}

/** The process whose turn is on the stack. Code after an `await` is in no turn. */
export function runningProcess(): Process | undefined {
  return running;
}

/** The process whose code is running, as far as that is known. */
export function actingProcess(): Process | undefined {
  return running ?? owningTurn()?.process;
}

/** Runs `step` outside any process. Anything that is shared between processes is created this way. */
export function unowned<R>(step: () => R): R {
  return inCopyOf(root, step);
}

/** Runs `step` outside any process, but with the user's `AsyncLocalStorage` values as they are in `context`. */
export function unownedIn<R>(context: AsyncResource | undefined, step: () => R): R {
  return inCopyOf(context ?? root, () => {
    storage?.enterWith(undefined);
    return step();
  });
}

/** Runs `step` in a copy of `context`, so that the stores it enters do not reach other code that runs in `context`. */
export function inCopyOf<R>(context: AsyncResource, step: () => R): R {
  return context.runInAsyncScope(copyContext).runInAsyncScope(step);
}

/** A copy of the current async context, with the user's `AsyncLocalStorage` values as they are now. */
export function copyContext(): AsyncResource {
  return new AsyncResource(RESOURCE);
}
