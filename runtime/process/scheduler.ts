import { Budget } from './budget.js';
import { checkExpiries } from './expiry.js';
import { unowned } from './ownership.js';

export interface Runnable {
  /** Used only by the scheduler. The run queue is an intrusive linked list, so joining it allocates nothing. */
  nextToRun: Runnable | undefined;
  /** Does one step of work. Returns true if it resolved a promise whose continuation must run next. */
  takeTurn(): boolean;
}

/** Output that is buffered while processes run, and written in one piece when they pause. */
export interface Flushable {
  flush(): void;
}

const settled = Promise.resolve();
const budget = new Budget(() => unowned(run));

let first: Runnable | undefined;
let last: Runnable | undefined;
let flushables: Flushable[] = [];
/** Whether `run` is running, or sure to be called. */
let awake = false;

export function schedule(runnable: Runnable): void {
  if (runnable.nextToRun !== undefined || runnable === last) return;
  if (last === undefined) first = runnable;
  else last.nextToRun = runnable;
  last = runnable;
  wake();
}

/** Schedules `target` to be flushed when no process is left to run, or when the time slice ends. */
export function flushWhenIdle(target: Flushable): void {
  flushables.push(target);
  wake();
}

export function isIdle(): boolean {
  return !awake;
}

/** Charges the budget for a step taken outside a turn. If this returns false, the process must wait for a turn. */
export function mayContinue(): boolean {
  return budget.spend();
}

/**
 * Called from I/O callbacks to defer the processes they schedule until the event loop has polled every socket. One run
 * then serves all of those processes, and no callback pays for a microtask of its own.
 */
export function runAfterPoll(): void {
  awake = true;
  budget.awaitRenewal();
}

function wake(): void {
  if (awake) return;
  awake = true;
  settled.then(runUnowned);
}

function runUnowned(): void {
  unowned(run);
}

function run(): void {
  awake = true;
  while (first !== undefined || flushables.length > 0) {
    while (first !== undefined) {
      if (!budget.spend()) {
        flush();
        return;
      }
      checkExpiries();
      const runnable: Runnable = first;
      first = runnable.nextToRun;
      runnable.nextToRun = undefined;
      if (first === undefined) last = undefined;
      if (runnable.takeTurn()) {
        // Resume after the continuation, so that no other turn can end the process between its wake-up and its code.
        settled.then(run);
        return;
      }
    }
    flush();
  }
  awake = false;
}

function flush(): void {
  while (flushables.length > 0) {
    const batch = flushables;
    flushables = [];
    for (const target of batch) target.flush();
  }
}
