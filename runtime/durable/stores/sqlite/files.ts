// Closing any descriptor of a file drops all of this program's POSIX locks on it, SQLite's included. So nothing here
// opens the files of a database that is in use.
import { closeSync, fsyncSync, mkdirSync, openSync, statSync } from 'node:fs';
import { dirname } from 'node:path';

/** A path, and the file that it named at one time. */
export class KnownFile {
  readonly path: string;
  /** The size when `isInPlace` was last asked. */
  size = 0;
  readonly #device: bigint;
  readonly #inode: bigint;

  constructor(path: string) {
    const { dev, ino } = statSync(path, { bigint: true });
    this.path = path;
    this.#device = dev;
    this.#inode = ino;
  }

  /** Whether the path still names that file. */
  isInPlace(): boolean {
    const stats = statSync(this.path, { bigint: true, throwIfNoEntry: false });
    this.size = Number(stats?.size ?? 0);
    return stats?.ino === this.#inode && stats.dev === this.#device;
  }
}

/** Creates a folder and any that are missing above it, so that they survive a loss of power. */
export function createFolder(folder: string): void {
  const first = mkdirSync(folder, { recursive: true });
  if (first === undefined) return;
  for (let made = folder; made.length >= first.length; made = dirname(made)) syncFolder(dirname(made));
}

export function syncFolder(folder: string): void {
  // Windows cannot open a folder.
  if (process.platform !== 'win32') sync(folder, 'r');
}

export function sync(path: string, flags: 'r' | 'r+'): void {
  const descriptor = openSync(path, flags);
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
