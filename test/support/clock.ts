// A short timeout that must not pass too early cannot run on real time, because a stalled machine outlasts it.
import { onTestFinished, vi } from 'vitest';
import { eventually } from './processes.js';

function fake(...toFake) {
  vi.useFakeTimers({ toFake });
  onTestFinished(() => void vi.useRealTimers());
}

/** Until the test ends, timers and `performance.now()` move only when `vi` advances them, as `eventually` also does. */
export function fakeClock() {
  fake('setTimeout', 'clearTimeout', 'performance');
}

/** Waits for `promise` while the fake clock moves by a millisecond at a time, with a turn of the event loop between. */
export async function ticking(promise) {
  const onSettled = vi.fn();
  promise.then(onSettled, onSettled);
  await eventually(() => onSettled).toHaveBeenCalled();
  return promise;
}

/** Stops only `performance.now()`. Timers still fire, but a connection's timeouts wait until the clock moves again. */
export function holdDeadlines() {
  fake('performance');
}

/** Holds the timers that are set from now on. The returned function fires those due within `ms`, and ends the hold. */
export function holdTimers() {
  fake('setTimeout', 'clearTimeout');
  return (ms) => void vi.advanceTimersByTime(ms).useRealTimers();
}
