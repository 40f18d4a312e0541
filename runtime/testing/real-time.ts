import * as timers from 'node:timers';
import { isIdle } from '../process/scheduler.js';

// Captured at load, so that under fake timers an expectation times out instead of hanging.
const { setTimeout, clearTimeout, setImmediate } = timers;

/** Limits `settle`, so that processes that are never idle cannot hang the test. */
const MAX_TURNS = 1000;

/** Resolves when every process that can run has run. It waits for no timer and no socket. */
export async function settle(): Promise<void> {
  for (let turn = 0; turn === 0 || (turn < MAX_TURNS && !isIdle()); turn++) await new Promise(setImmediate);
}

/** Waits for `promise` for at most `ms` of real time, and tells whether it resolved. */
export function inRealTime(ms: number, promise: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(false), Math.min(ms, 2 ** 31 - 1));
    promise.then(() => {
      clearTimeout(timer);
      resolve(true);
    });
  });
}
