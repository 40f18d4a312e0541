import type { Piscina } from 'piscina';
import { PoolError, ProcessError } from '../errors.js';
import { log } from '../logger.js';
import { describeError } from '../process/exit-reason.js';
import { unowned } from '../process/ownership.js';
import { findPackageFile, moduleUrlOf, requireExternal } from '../process/package-files.js';
import { listBuffers, restoreBuffers } from './buffers.js';
import { type ThreadReply, type ThreadRequest, unpack } from './thread-protocol.js';

/** The text of `thread.ts` and its imports, which the build fills in. */
declare const POOL_THREAD_SOURCE: string;

export interface ThreadSettings {
  /** A URL. */
  readonly module: string;
  readonly threads: number;
  readonly maxHeapMb?: number | undefined;
}

/** A pool's threads. Only this file uses piscina, and it turns piscina's failures into `PoolError`s. */
export class Threads implements AsyncDisposable {
  readonly #settings: ThreadSettings;
  readonly #piscina: Piscina;
  #closed: Promise<void> | undefined;

  private constructor(settings: ThreadSettings, piscina: Piscina) {
    this.#settings = settings;
    this.#piscina = piscina;
    piscina.on('error', (error) => {
      log(
        'error',
        { err: error },
        `An idle thread of ${settings.module} failed, and is replaced: ${describeError(error)}`,
      );
    });
  }

  static async open(settings: ThreadSettings): Promise<Threads> {
    const Piscina = loadPiscina();
    const { threads, maxHeapMb } = settings;
    if (maxHeapMb !== undefined) warnIfOverridden(maxHeapMb);
    const options = {
      ...handlerOptions(),
      minThreads: threads,
      maxThreads: threads,
      // Waiting on atomics would freeze the timers and sockets that a module keeps between jobs.
      atomics: 'disabled' as const,
      recordTiming: false,
      resourceLimits: maxHeapMb === undefined ? {} : { maxOldGenerationSizeMb: maxHeapMb },
    };
    return new Threads(
      settings,
      unowned(() => new Piscina(options)),
    );
  }

  /** The names of the functions that the module exports. Rejects with the error that loading it threw. */
  jobNames(signal: AbortSignal): Promise<string[]> {
    return this.run(undefined, [], signal) as Promise<string[]>;
  }

  /** Aborting `signal` terminates the job's thread, and a new thread replaces it. */
  async run(name: string | undefined, args: readonly unknown[], signal: AbortSignal): Promise<unknown> {
    const request: ThreadRequest = { module: this.#settings.module, name, args };
    let reply: ThreadReply;
    try {
      reply = restoreBuffers(await unowned(() => this.#piscina.run(listBuffers(request), { signal })));
    } catch (error) {
      throw signal.aborted
        ? signal.reason
        : explain(error, name === undefined ? 'Loading the module' : `The job "${name}"`);
    }
    if (reply.ok) return reply.value;
    throw unpack(reply.thrown);
  }

  [Symbol.asyncDispose](): Promise<void> {
    // Piscina replaces any thread that exits, even a thread that was terminated just before `destroy`.
    this.#piscina.options.minThreads = 0;
    this.#closed ??= this.#piscina.destroy();
    return this.#closed;
  }
}

/** A program with no pool does not load piscina. No bundle can hold it, since its threads run a file of its own. */
function loadPiscina(): typeof Piscina {
  try {
    return requireExternal<{ Piscina: typeof Piscina }>('piscina').Piscina;
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw cause;
    const fault = 'A worker pool needs the package piscina, which cannot be part of a bundle';
    throw new ProcessError('START_FAILED', `${fault}; run "npm install piscina@5" in the bundle's folder`, { cause });
  }
}

/**
 * Tells piscina which function its threads call. Piscina takes only a module that `require` can find. In a bundle each
 * thread therefore preloads the function and leaves it on `node:process`, which needs no writable folder.
 */
function handlerOptions(): { filename: string; name?: string; execArgv?: string[] } {
  const filename = findPackageFile('#pool-thread');
  if (filename !== undefined) return { filename };
  const name = 'remudaPoolHandler';
  const preload = moduleUrlOf(`import serve from '${moduleUrlOf(POOL_THREAD_SOURCE)}'; process.${name} = serve;`);
  return { filename: 'node:process', name, execArgv: ['--import', preload.href] };
}

/** V8's flags hold for every thread of the program, and win over a thread's own limit. */
function warnIfOverridden(maxHeapMb: number): void {
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  const flag = /--max[-_](?:old[-_]space|heap)[-_]size[^\s"]*/.exec(flags)?.[0];
  if (flag === undefined) return;
  log(
    'warn',
    { flag },
    `A worker pool's maxHeapMb of ${maxHeapMb} has no effect, because Node was started with ${flag}`,
  );
}

function explain(cause: unknown, job: string): PoolError {
  const { name, code, message = '' } = (cause ?? {}) as Partial<NodeJS.ErrnoException>;
  if (code === 'ERR_WORKER_OUT_OF_MEMORY') {
    return new PoolError('WORKER_OUT_OF_MEMORY', `${job} ran out of heap; use less, or raise maxHeapMb`, { cause });
  }
  if (name === 'DataCloneError') {
    const fault = `${job} has an argument or a result that cannot pass between threads: ${message}`;
    return new PoolError('UNCLONEABLE', fault, { cause });
  }
  const exitCode = /^worker exited with code: (\d+)$/.exec(message)?.[1];
  if (exitCode !== undefined)
    return new PoolError('WORKER_EXITED', `${job} ended its thread with exit code ${exitCode}`);
  return new PoolError('WORKER_CRASHED', `${job} lost its thread to a stray error: ${describeError(cause)}`, { cause });
}
