import { Budget } from './budget.js';
import { unowned } from './ownership.js';

export interface Runnable {
  /** The scheduler's own: the run queue is threaded through its members, so joining it allocates nothing. */
  nextToRun: Runnable | undefined;
  /** Does one step of work. Returns true if it resolved a promise whose continuation must run next. */
  takeTurn(): boolean;
}

/** Output that is gathered while processes run, and leaves in one piece when they pause. */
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

/** Has `target` flushed when no process is left to run, or when the slice ends. */
export function flushWhenIdle(target: Flushable): void {
  flushables.push(target);
  wake();
}

export function isIdle(): boolean {
  return !awake;
}

/** Accounts for a step that a process takes without a turn. If refused, the process must wait for one. */
export function mayContinue(): boolean {
  return budget.spend();
}

/**
 * For I/O callbacks: holds back what they schedule until the event loop has polled every socket. One run then serves
 * them all, and no callback pays for a microtask of its own.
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
      const runnable: Runnable = first;
      first = runnable.nextToRun;
      runnable.nextToRun = undefined;
      if (first === undefined) last = undefined;
      if (runnable.takeTurn()) {
        // Queued behind the continuation, so that no other turn can end a process between its wake-up and its code.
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
