import { type FileHandle, readlink, realpath } from 'node:fs/promises';
import { isAbsolute, join, relative, sep } from 'node:path';
import { unlessMissing } from '../../request/response/open-file.js';

/** Windows reads a colon as a drive or an alternate data stream, and ignores trailing dots and spaces. */
const UNSAFE = process.platform === 'win32' ? /[\0\\:]|[. ]$|~\d/ : /[\0\\]/;

/** Where a handler's files are, and which of them may be served. */
export interface Root {
  /** The path that `name` stands for, or undefined if the name is refused. `name` has forward slashes. */
  pathOf(name: string): string | undefined;
  /** The path to open in place of `path`. Undefined if it is known to be missing, or may not be served. */
  locate(path: string): Promise<string | undefined>;
  /** Whether the file that was opened at a located path may be served. */
  holds(handle: FileHandle, located: string): Promise<boolean>;
}

/** The root of a handler that serves one file. It checks nothing, since no name comes from a client. */
export function trustedRoot(folder: string): Root {
  return { pathOf: (name) => join(folder, name), locate: async (path) => path, holds: async () => true };
}

/** A served folder. Files outside it cannot be opened, nor can dot files unless they are allowed. */
export class FolderRoot implements Root {
  readonly #path: string;
  readonly #dotFiles: boolean | readonly string[];

  constructor(realPath: string, dotFiles: boolean | readonly string[]) {
    this.#path = realPath;
    this.#dotFiles = dotFiles;
  }

  pathOf(name: string): string | undefined {
    return name.split('/').every((each) => this.#allows(each)) ? join(this.#path, name) : undefined;
  }

  async locate(path: string): Promise<string | undefined> {
    const real = await realpath(path).catch(unlessMissing);
    return real !== undefined && this.#contains(real) ? real : undefined;
  }

  async holds(handle: FileHandle, located: string): Promise<boolean> {
    if (process.platform !== 'linux') return true;
    // A folder could be replaced by a symbolic link between the check and the open. Linux reports what was opened.
    return this.#contains(await readlink(`/proc/self/fd/${handle.fd}`).catch(() => located));
  }

  #contains(path: string): boolean {
    const inner = relative(this.#path, path);
    return inner === '' || (!isAbsolute(inner) && inner.split(sep).every((name) => this.#allows(name)));
  }

  #allows(name: string): boolean {
    if (/^\.{0,2}$/.test(name) || UNSAFE.test(name)) return false;
    const dotFiles = this.#dotFiles;
    return name[0] !== '.' || (typeof dotFiles === 'boolean' ? dotFiles : dotFiles.includes(name));
  }
}
