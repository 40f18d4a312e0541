import { clearInterval, setInterval } from 'node:timers';
import { Worker } from 'node:worker_threads';
import { StoreError } from '../../../errors.js';
import { describeError } from '../../../process/exit-reason.js';
import { findPackageFile, moduleUrlOf } from '../../../process/package-files.js';
import { ignore } from '../../../process/wait.js';
import { ExitGuard } from './exit-guard.js';
import type { Operations } from './operations.js';
import type { Failure, OperationName, Reply, Request, ThreadData, ThreadSettings } from './thread-protocol.js';

/** The text of `thread.ts` and its imports, which the build fills in. */
declare const SQLITE_THREAD_SOURCE: string;

/** A silence is measured in this many ticks, so that a program that was itself frozen does not blame the disk. */
const STALL_TICKS = 10;

const STALLED = 'has stopped answering; check its disk';

interface PendingCall {
  readonly isWriting: boolean;
  resolve(result: never): void;
  reject(error: StoreError): void;
}

/**
 * Runs operations on a thread of their own, since SQLite blocks. The thread starts with the first call, and again with
 * the first call after it has died. It keeps the program alive only while a call is pending.
 */
export class DatabaseThread {
  readonly #settings: ThreadSettings;
  readonly #stallTimeout: number;
  readonly #pending = new Map<number, PendingCall>();
  #worker: Worker | undefined = undefined;
  #lastId = 0;
  #silentTicks = 0;
  #onIdle = ignore;
  #closed: Promise<void> | undefined = undefined;

  /** If the thread answers nothing for `stallTimeout` milliseconds, calls fail until it does. */
  constructor(settings: ThreadSettings, stallTimeout: number) {
    this.#settings = settings;
    this.#stallTimeout = stallTimeout;
  }

  /** `isWriting` says that the call may have committed if its answer is lost. */
  call<Name extends OperationName>(
    name: Name,
    args: Parameters<Operations[Name]>,
    isWriting = false,
  ): Promise<ReturnType<Operations[Name]>> {
    if (this.#closed !== undefined) return Promise.reject(this.#unavailable('has been closed'));
    return this.#send(name, args, isWriting);
  }

  /** Lets the pending calls settle, and then ends the thread. */
  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    if (this.#pending.size > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
    const worker = this.#worker;
    if (worker === undefined) return;
    // The thread ends by itself, because terminating it while it is in the driver can abort the program.
    const exited = new Promise((resolve) => worker.once('exit', resolve));
    if (this.#isStalled) return worker.postMessage([0, 'close'] satisfies Request);
    await this.#send('close', [], false).catch(ignore);
    if (this.#isStalled) return;
    worker.ref();
    await exited;
  }

  get #isStalled(): boolean {
    return this.#silentTicks > STALL_TICKS;
  }

  #send<Result>(name: OperationName, args: unknown[], isWriting: boolean): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.#isStalled) throw this.#unavailable(STALLED);
      this.#worker ??= this.#start();
      this.#worker.postMessage([++this.#lastId, name, ...args] satisfies Request);
      if (this.#pending.size === 0) this.#worker.ref();
      this.#pending.set(this.#lastId, { isWriting, resolve, reject });
    });
  }

  #start(): Worker {
    const exitGuard = new ExitGuard();
    const worker = this.#createWorker({ ...this.#settings, exitFlags: exitGuard.flags });
    exitGuard.watch();
    const watchdog = this.#stallTimeout === Infinity ? undefined : this.#startWatchdog();
    let cause: unknown;
    worker.on('message', (reply: Reply) => this.#receive(reply));
    worker.on('error', (error) => {
      cause = error;
    });
    worker.on('exit', () => {
      exitGuard.unwatch();
      clearInterval(watchdog);
      this.#worker = undefined;
      this.#silentTicks = 0;
      const reason = cause === undefined ? '' : ` (${describeError(cause)})`;
      this.#failAll(`has lost its thread${reason}; the next call starts another`, cause);
    });
    return worker;
  }

  #createWorker(workerData: ThreadData): Worker {
    try {
      const program = findPackageFile('#sqlite-thread') ?? moduleUrlOf(SQLITE_THREAD_SOURCE);
      // These keep the program's preloaded modules out of the thread, and silence the warning that node:sqlite is new.
      return new Worker(program, { workerData, execArgv: ['--no-warnings'], env: {} });
    } catch (cause) {
      throw this.#unavailable(`needs a thread, which could not be started (${describeError(cause)})`, { cause });
    }
  }

  #startWatchdog(): NodeJS.Timeout {
    const tick = () => {
      if (this.#pending.size > 0 && ++this.#silentTicks > STALL_TICKS) this.#failAll(STALLED);
    };
    return setInterval(tick, this.#stallTimeout / STALL_TICKS).unref();
  }

  #receive([id, result, failure]: Reply): void {
    const call = this.#pending.get(id);
    this.#silentTicks = 0;
    this.#pending.delete(id);
    if (failure === undefined) call?.resolve(result as never);
    else call?.reject(errorOf(failure));
    if (this.#pending.size === 0) this.#becomeIdle();
  }

  #failAll(predicate: string, cause?: unknown): void {
    for (const { isWriting, reject } of this.#pending.values())
      reject(this.#unavailable(predicate, { cause, mayHaveCommitted: isWriting }));
    this.#pending.clear();
    this.#becomeIdle();
  }

  #becomeIdle(): void {
    this.#worker?.unref();
    this.#onIdle();
  }

  #unavailable(predicate: string, options?: ConstructorParameters<typeof StoreError>[2]): StoreError {
    return new StoreError('STORE_UNAVAILABLE', `The database ${this.#settings.path} ${predicate}`, options);
  }
}

function errorOf({ code, message, mayHaveCommitted, cause }: Failure): StoreError {
  const options = cause && { cause: Object.assign(new Error(cause.message), cause) };
  return new StoreError(code, message, { ...options, mayHaveCommitted });
}
