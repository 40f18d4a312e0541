const IS_EXITING = 0;
const IS_WORKING = 1;

/** The longest that an exit is held up, in milliseconds, in case the thread has died in the middle of its work. */
const EXIT_TIMEOUT = 60_000;

const watched = new Set<ExitGuard>();

/**
 * Keeps `process.exit()` from ending the thread while it is in the driver, because @photostructure/sqlite would then
 * abort the whole program. The two threads each have a guard, on the same `flags`.
 */
export class ExitGuard {
  readonly flags: Int32Array;

  constructor(flags: Int32Array = new Int32Array(new SharedArrayBuffer(8))) {
    this.flags = flags;
  }

  /** On the database's thread, runs `work` and gives its result, unless the program is exiting. */
  run<T>(work: () => T): T | undefined {
    Atomics.store(this.flags, IS_WORKING, 1);
    try {
      return Atomics.load(this.flags, IS_EXITING) === 0 ? work() : undefined;
    } finally {
      Atomics.store(this.flags, IS_WORKING, 0);
      Atomics.notify(this.flags, IS_WORKING);
    }
  }

  /** On the program's thread, makes an exit wait for the work in progress. */
  watch(): void {
    if (watched.size === 0) process.on('exit', waitForThreads);
    watched.add(this);
  }

  unwatch(): void {
    watched.delete(this);
    if (watched.size === 0) process.off('exit', waitForThreads);
  }
}

function waitForThreads(): void {
  for (const { flags } of watched) Atomics.store(flags, IS_EXITING, 1);
  for (const { flags } of watched) Atomics.wait(flags, IS_WORKING, 1, EXIT_TIMEOUT);
}
