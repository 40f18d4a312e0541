import { readlink, realpath } from 'node:fs/promises';
import { isAbsolute, join, relative, sep } from 'node:path';
import type { Process } from '../../../../runtime/internal.js';
import { OpenFile, unlessMissing } from '../../request/response/open-file.js';

/** Windows reads a colon as a drive or an alternate data stream, and ignores trailing dots and spaces. */
const UNSAFE = process.platform === 'win32' ? /[\0\\:]|[. ]$|~\d/ : /[\0\\]/;

/** The served folder, for one request. Files outside it cannot be opened, nor can dot files unless they are allowed. */
export class Root {
  readonly #path: string;
  readonly #dotFiles: boolean | readonly string[];
  readonly #owner: Process;

  constructor(realPath: string, dotFiles: boolean | readonly string[], owner: Process) {
    this.#path = realPath;
    this.#dotFiles = dotFiles;
    this.#owner = owner;
  }

  /** The real path of `names`, with symbolic links resolved. Undefined unless it exists and may be served. */
  async locate(names: readonly string[]): Promise<string | undefined> {
    if (!names.every((name) => this.#allows(name))) return undefined;
    const path = await realpath(join(this.#path, ...names)).catch(unlessMissing);
    return path !== undefined && this.#contains(path) ? path : undefined;
  }

  async open(names: readonly string[]): Promise<OpenFile | undefined> {
    const path = await this.locate(names);
    const file = path === undefined ? undefined : await OpenFile.at(path, this.#owner);
    if (file === undefined || process.platform !== 'linux') return file;
    // A folder could be replaced by a symbolic link between the check and the open. Linux reports what was opened.
    const opened = await readlink(`/proc/self/fd/${file.handle.fd}`).catch(() => path as string);
    return this.#contains(opened) ? file : undefined;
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
