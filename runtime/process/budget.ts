import { performance } from 'node:perf_hooks';
import * as timers from 'node:timers';

/** How long processes may run before timers and sockets get their turn, in milliseconds. */
const SLICE = 4;
/** If a stride of steps takes less than this many milliseconds, the next stride is longer. */
const QUICK = 0.1;
const LONGEST_STRIDE = 128;
/** Under fake timers a slice is this many steps, so that a test's interleaving does not depend on machine speed. */
const STEPS_IN_FAKE_TIME = 100_000;

// Captured at load, so that scheduling continues under a test's fake timers.
const { setImmediate, setTimeout } = timers;
const now = performance.now.bind(performance);

/**
 * The time that processes may take from one turn of the event loop. Reading the clock costs as much as passing a
 * message, so the clock is read once per stride (a run of steps). The stride grows only while the steps are quick.
 */
export class Budget {
  readonly #onRenewal: () => void;
  #stepsLeft = 0;
  #stride = 1;
  #lastReading = 0;
  /** When this slice ends; undefined until the turn's first step. */
  #sliceEnd: number | undefined = undefined;
  #renewalDue = false;

  constructor(onRenewal: () => void) {
    this.#onRenewal = onRenewal;
  }

  /** Whether one more step may run. After a refusal, `onRenewal` is called once I/O has had its turn. */
  spend(): boolean {
    return this.#stepsLeft-- > 0 || this.#readClock();
  }

  /** Schedules `onRenewal` for the end of this turn of the event loop. */
  awaitRenewal(): void {
    if (this.#renewalDue) return;
    this.#renewalDue = true;
    setImmediate(this.#renew);
  }

  #readClock(): boolean {
    if (globalThis.setImmediate !== setImmediate || globalThis.setTimeout !== setTimeout) return this.#countSteps();
    const time = now();
    this.#sliceEnd ??= time + SLICE;
    this.awaitRenewal();
    this.#stride = time - this.#lastReading < QUICK ? Math.min(this.#stride * 2, LONGEST_STRIDE) : 1;
    this.#lastReading = time;
    const inTime = time < this.#sliceEnd;
    this.#stepsLeft = inTime ? this.#stride - 1 : 0;
    return inTime;
  }

  #countSteps(): boolean {
    const inTime = this.#sliceEnd !== 0;
    this.#sliceEnd = 0;
    this.#stepsLeft = inTime ? STEPS_IN_FAKE_TIME : 0;
    this.awaitRenewal();
    return inTime;
  }

  readonly #renew = (): void => {
    this.#renewalDue = false;
    this.#sliceEnd = undefined;
    this.#stepsLeft = 0;
    this.#onRenewal();
  };
}
