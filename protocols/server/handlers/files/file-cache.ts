import type { Stats } from 'node:fs';
import type { Snapshot } from './snapshot.js';

export const MAX_BYTES = 16 * 1024 * 1024;
export const MAX_ENTRIES = 1024;
/**
 * A file is kept only if its last change is this many milliseconds old. Until the file system's clock has ticked, which
 * takes up to two seconds, a second change could leave the file's times as they are.
 */
const MIN_FILE_AGE = 3000;
/** A file is read again after this many milliseconds, since a write through `mmap` need not change its times. */
const MAX_ENTRY_AGE = 1000;

/** The small files that one handler has read lately. Keys are the paths of real files, so a client cannot invent one. */
export class FileCache {
  /** The oldest entry comes first. */
  readonly #entries = new Map<string, Snapshot>();
  #bytes = 0;

  /** The snapshot of `path`, if `current` shows that the file has not changed since it was taken. */
  get(path: string, current: Stats): Snapshot | undefined {
    const snapshot = this.#entries.get(path);
    if (snapshot === undefined || (!isExpired(snapshot) && isSameVersion(snapshot.stats, current))) return snapshot;
    this.#delete(path);
    return undefined;
  }

  add(path: string, snapshot: Snapshot): void {
    const { ctimeMs, mtimeMs, size } = snapshot.stats;
    if (snapshot.takenAt - Math.max(ctimeMs, mtimeMs) < MIN_FILE_AGE) return;
    this.#delete(path);
    this.#entries.set(path, snapshot);
    this.#bytes += size;
    for (const [oldestPath, oldest] of this.#entries) {
      if (this.#bytes <= MAX_BYTES && this.#entries.size <= MAX_ENTRIES && !isExpired(oldest)) break;
      this.#delete(oldestPath);
    }
  }

  #delete(path: string): void {
    this.#bytes -= this.#entries.get(path)?.stats.size ?? 0;
    this.#entries.delete(path);
  }
}

function isExpired({ takenAt }: Snapshot): boolean {
  const age = Date.now() - takenAt;
  return age < 0 || age >= MAX_ENTRY_AGE;
}

/** A program can set `mtime` back, but not `ctime`, which also moves when the owner or the permissions change. */
function isSameVersion(a: Stats, b: Stats): boolean {
  return a.ctimeMs === b.ctimeMs && a.mtimeMs === b.mtimeMs && a.size === b.size && a.ino === b.ino && a.dev === b.dev;
}
