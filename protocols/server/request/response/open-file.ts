import { constants, type Stats } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import type { Process } from '../../../../runtime/internal.js';
import type { ByteRange } from '../../../wire/headers/range.js';
import type { EntityTag } from '../../../wire/headers/validators.js';
import { HttpError } from '../../stream/errors.js';
import type { Content } from './ranges.js';

/** A file is sent in pieces of this many bytes. */
export const PIECE = 64 * 1024;
/** The most bytes read at once. Each read is a trip to the thread pool, which costs more than copying a piece. */
const READ_SIZE = 4 * PIECE;
const MISSING = new Set(['ENOENT', 'ENOTDIR', 'EISDIR', 'ELOOP', 'ENAMETOOLONG', 'ENXIO', 'ERR_INVALID_ARG_VALUE']);

/**
 * A `catch` callback for file operations. It returns undefined for a missing path, and throws 403 for denied access.
 */
export function unlessMissing(error: NodeJS.ErrnoException): undefined {
  if (MISSING.has(error.code ?? '')) return undefined;
  throw error.code === 'EACCES' || error.code === 'EPERM' ? new HttpError(403, undefined, { cause: error }) : error;
}

export function openToRead(path: string | URL): Promise<FileHandle> {
  // Opening a named pipe would otherwise block a thread of the pool until it had a writer.
  return open(path, constants.O_RDONLY | constants.O_NONBLOCK);
}

export function entityTagOf({ size, mtimeMs }: Stats): EntityTag {
  return { tag: `${size.toString(36)}-${Math.round(mtimeMs * 1000).toString(36)}`, weak: false };
}

/** A file opened for a request. It is closed when the request's process ends, if not before. */
export class OpenFile {
  readonly handle: FileHandle;
  readonly stats: Stats;
  readonly #owner: Process;

  constructor(handle: FileHandle, stats: Stats, owner: Process) {
    this.#owner = owner;
    this.handle = handle;
    this.stats = stats;
  }

  /** Undefined unless `path` is a regular file. */
  static async at(path: string | URL, owner: Process): Promise<OpenFile | undefined> {
    const handle = await openToRead(path).catch(unlessMissing);
    if (handle === undefined) return undefined;
    const stats = handle.stat();
    owner.own(() => handle.close());
    return (await stats).isFile() ? new OpenFile(handle, await stats, owner) : undefined;
  }

  get etag(): EntityTag {
    return entityTagOf(this.stats);
  }

  content(offset = 0, length = Infinity): Content {
    const size = Math.max(Math.min(length, this.stats.size - offset), 0);
    return { size, read: ({ from, to }) => this.#read({ from: offset + from, to: offset + to }) };
  }

  async *#read({ from, to }: ByteRange): AsyncGenerator<Buffer> {
    for (let at = from; at <= to; ) {
      // The file was closed when the process ended, so a read would fail with an error that is not worth reporting.
      if (!this.#owner.alive) throw this.#owner.exitError();
      const bytes = Buffer.allocUnsafe(Math.min(READ_SIZE, to + 1 - at));
      const { bytesRead } = await this.handle.read(bytes, 0, bytes.length, at);
      if (bytesRead === 0) throw new Error('A file became shorter while it was being sent');
      at += bytesRead;
      for (let start = 0; start < bytesRead; start += PIECE)
        yield bytes.subarray(start, Math.min(start + PIECE, bytesRead));
    }
  }
}
