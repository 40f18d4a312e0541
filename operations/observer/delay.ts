import { monitorEventLoopDelay } from 'node:perf_hooks';

const RESOLUTION = 10;

/** Measures the event loop's delay until it is disposed of. */
export class DelayMeter implements Disposable {
  readonly #histogram = monitorEventLoopDelay({ resolution: RESOLUTION });

  constructor() {
    this.#histogram.enable();
  }

  /** The longest delay since the last call, in milliseconds. */
  take(): number {
    const { max } = this.#histogram;
    this.#histogram.reset();
    return Math.max(max / 1e6 - RESOLUTION, 0);
  }

  [Symbol.dispose](): void {
    this.#histogram.disable();
  }
}
