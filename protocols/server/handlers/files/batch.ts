// Requests that arrive together share their calls to the file system. A batch makes no call until it has stopped taking
// requests, so whatever it learns is newer than every request in it. No call is synchronous.
import { stat } from 'node:fs/promises';
import { flushWhenIdle, ignore, type Process, unowned } from '../../../../runtime/internal.js';
import { OpenFile, unlessMissing } from '../../request/response/open-file.js';
import type { FileCache } from './file-cache.js';
import type { Root } from './root.js';
import { isSmallFile, Snapshot } from './snapshot.js';

/** A file that cannot be shared. Each request opens it for itself. */
export class Unshared {
  readonly #root: Root;
  readonly #located: string;

  constructor(root: Root, located: string) {
    this.#root = root;
    this.#located = located;
  }

  async open(owner: Process): Promise<OpenFile | undefined> {
    const file = await OpenFile.at(this.#located, owner);
    return file !== undefined && (await this.#root.holds(file.handle, this.#located)) ? file : undefined;
  }
}

type Found = Snapshot | Unshared | undefined;

/** The most milliseconds for which a batch waits for the one before it, which may be stuck. */
const MAX_WAIT = 2;

/**
 * Returns the function that gives a request its batch. `findRoot` is called once for each batch. On an idle server, a
 * batch closes as soon as the processes pause. On a busy one, it takes requests until the batch before it has its answers.
 */
export function batching(findRoot: () => Promise<Root | undefined>, cache: FileCache | undefined): () => Batch {
  let current: Batch | undefined;
  let running: Promise<void> | undefined;
  function begin(): Batch {
    const closed = running ? settledOrLate(running).then(whenIdle) : whenIdle();
    const root = closed.then(() => {
      current = undefined;
      const answered: Promise<void> = batch.answered().then(() => {
        if (running === answered) running = undefined;
      });
      running = answered;
      return findRoot();
    });
    const batch = new Batch(root, cache);
    return batch;
  }
  return () => (current ??= unowned(begin));
}

function whenIdle(): Promise<void> {
  return new Promise((flush) => flushWhenIdle({ flush }));
}

function settledOrLate(work: Promise<void>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, MAX_WAIT);
    work.then(() => {
      clearTimeout(timer);
      resolve();
    });
  });
}

/** The lookups of some requests. They belong to no request's process, so the end of one does not affect the others. */
export class Batch {
  readonly #root: Promise<Root | undefined>;
  readonly #cache: FileCache | undefined;
  readonly #lookups = new Map<string, Promise<Found>>();

  constructor(root: Promise<Root | undefined>, cache: FileCache | undefined) {
    this.#root = root;
    this.#cache = cache;
    // Requests hear of a failure through their lookups, and there may be none.
    root.catch(ignore);
  }

  /** Resolves with undefined if `name` is missing or may not be served. */
  find(name: string): Promise<Found> {
    let lookup = this.#lookups.get(name);
    if (lookup === undefined) {
      lookup = unowned(() => this.#lookUp(name));
      this.#lookups.set(name, lookup);
    }
    return lookup;
  }

  /** Resolves when the lookups that have been asked for so far have ended, in any way. */
  async answered(): Promise<void> {
    await Promise.allSettled(this.#lookups.values());
  }

  /** Whether `name` is a regular file within the root, readable or not. */
  async hasFile(name: string): Promise<boolean> {
    const root = await this.#root;
    const path = root?.pathOf(name);
    const located = path && (await root?.locate(path));
    return located !== undefined && (await stat(located).catch(unlessMissing))?.isFile() === true;
  }

  async #lookUp(name: string): Promise<Found> {
    const root = await this.#root;
    const path = root?.pathOf(name);
    if (root === undefined || path === undefined) return undefined;
    // Where `stat` or the read fails, each request opens the file for itself, and so meets the error that applies.
    const [located, stats] = await Promise.all([root.locate(path), stat(path).catch(() => undefined)]);
    if (located === undefined) return undefined;
    if (stats === undefined || !isSmallFile(stats)) return new Unshared(root, located);
    const cached = this.#cache?.get(located, stats);
    if (cached !== undefined) return cached;
    const snapshot = await Snapshot.take(root, located).catch(() => undefined);
    if (snapshot === undefined) return new Unshared(root, located);
    this.#cache?.add(located, snapshot);
    return snapshot;
  }
}
