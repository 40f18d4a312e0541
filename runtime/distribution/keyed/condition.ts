import type { Process } from '../../process/process.js';
import { OneShotTimer } from '../../process/timers.js';
import { Wait } from '../../process/wait.js';

/** A condition variable for the async code of one process. Its waits reject when that process ends. */
export class Condition {
  readonly #process: Process;
  readonly #sleepers = new Set<() => void>();

  constructor(process: Process) {
    this.#process = process;
  }

  notify(): void {
    for (const wake of [...this.#sleepers]) wake();
  }

  /** Resolves at the next `notify`, or after `ms`. */
  sleep(ms: number): Promise<void> {
    return new Wait<void>(this.#process, (wait) => {
      const wake = () => wait.resolve();
      const timer = new OneShotTimer(ms, wake);
      this.#sleepers.add(wake);
      return () => {
        timer.cancel();
        this.#sleepers.delete(wake);
      };
    }).promise;
  }

  /** Tells whether `test` has passed within `timeout`. It is tried at each `notify`, and every `interval` ms. */
  async until(test: () => boolean, timeout = Infinity, interval = Infinity): Promise<boolean> {
    const deadline = performance.now() + timeout;
    while (!test()) {
      const left = deadline - performance.now();
      if (left <= 0) return false;
      await this.sleep(Math.min(left, interval));
    }
    return true;
  }
}
