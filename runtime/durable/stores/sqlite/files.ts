// Closing any descriptor of a file drops all of this program's POSIX locks on it, SQLite's included. So nothing here
// opens the files of a database that is in use.
import { closeSync, fsyncSync, mkdirSync, openSync, type Stats, statSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** A path, and the file that it named at one time. */
export class KnownFile {
  readonly path: string;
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
    return stats?.ino === this.#inode && stats.dev === this.#device;
  }
}

/** Some file systems keep times in steps of two seconds, and two changes within one step look like one. */
const TIME_STEP = 2000;

/**
 * Some files in one folder, which are looked at only when the folder's times show that a name in it has changed. Asking
 * about a file itself makes Linux record the time of its next write exactly, and that slows the next sync by a third.
 */
export class KnownFiles {
  readonly files: readonly KnownFile[];
  readonly #folder: string;
  /** The folder as it was when all the files were last found in place. */
  #checked: Stats | undefined = undefined;

  constructor(folder: string, names: readonly string[]) {
    this.files = names.map((name) => new KnownFile(join(folder, name)));
    this.#folder = folder;
  }

  areInPlace(): boolean {
    const folder = statSync(this.#folder, { throwIfNoEntry: false });
    if (folder === undefined) return false;
    if (folder.ctimeMs === this.#checked?.ctimeMs && folder.mtimeMs === this.#checked.mtimeMs) return true;
    const isSettled = Date.now() - folder.mtimeMs > TIME_STEP;
    const areInPlace = this.files.every((file) => file.isInPlace());
    this.#checked = areInPlace && isSettled ? folder : undefined;
    return areInPlace;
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
