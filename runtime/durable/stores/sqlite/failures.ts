import { StoreError } from '../../../errors.js';

// SQLite's result codes (https://sqlite.org/rescode.html). An extended code has its primary code in the low byte.
const BUSY = 5;
const READONLY = 8;
const IOERR = 10;
const CORRUPT = 11;
const FULL = 13;
const CANTOPEN = 14;
const PROTOCOL = 15;
const NOTADB = 26;
const IOERR_WRITE = 778;
const IOERR_SHMSIZE = 4874;

/** A failure that the store finds by itself. Its message continues the phrase "The database <path>". */
export class Fault extends Error {
  readonly code: StoreError['code'];

  constructor(code: StoreError['code'], predicate: string) {
    super(predicate);
    this.code = code;
  }
}

export function damage(detail: string): Fault {
  return new Fault('STORE_DAMAGED', `is damaged (${detail}); repair it, or restore a backup`);
}

/** The errors that @photostructure/sqlite throws from an iterator have SQLite's message, but no result code. */
const CODES_BY_MESSAGE = new Map([
  ['database disk image is malformed', CORRUPT],
  ['disk I/O error', IOERR],
]);

function resultCodeOf(error: unknown): number {
  const { errcode, message } = error as Error & { errcode?: number };
  return errcode ?? CODES_BY_MESSAGE.get(message) ?? 0;
}

/** Whether another connection holds a lock that was needed. Nothing has been changed, so the call can be repeated. */
export function isBusy(error: unknown): boolean {
  const primary = resultCodeOf(error) & 0xff;
  return primary === BUSY || primary === PROTOCOL;
}

/** Whether a write was refused. A COMMIT that fails in this way has not written its last frame, so it has no effect. */
export function isRefusedWrite(error: unknown): boolean {
  const code = resultCodeOf(error);
  return code === FULL || code === IOERR_WRITE;
}

/** Says what has gone wrong with the file at `path`, and what to do about it. */
export function storeErrorOf(cause: unknown, path: string, mayHaveCommitted = false): StoreError {
  if (cause instanceof StoreError) return cause;
  const { code, message } = cause instanceof Fault ? cause : faultOf(cause as NodeJS.ErrnoException);
  const options = cause instanceof Fault ? { mayHaveCommitted } : { cause, mayHaveCommitted };
  return new StoreError(code, `The database ${path} ${message}`, options);
}

function faultOf(error: NodeJS.ErrnoException): Fault {
  const { code, message, syscall } = error;
  const resultCode = resultCodeOf(error);
  const primary = resultCode & 0xff;
  if (isBusy(error))
    return new Fault('STORE_UNAVAILABLE', 'is locked by another program; end its transaction, or raise busyTimeout');
  // SQLite reports a quota or a limit on the size of files as a failed write.
  if (isRefusedWrite(error) || resultCode === IOERR_SHMSIZE || code === 'ENOSPC' || code === 'EDQUOT')
    return new Fault('STORE_FULL', `cannot grow (${message}); free some space on its disk, or raise its quota`);
  // The drivers refuse to read an integer that is not safe, and the store never writes one.
  if (primary === CORRUPT || code === 'ERR_OUT_OF_RANGE' || /^no such (table|column|index)/.test(message))
    return damage(message);
  if (primary === NOTADB)
    return new Fault(
      'STORE_DAMAGED',
      'is not a SQLite file, or its header is damaged; check the path, or restore a backup',
    );
  if (primary === READONLY || primary === CANTOPEN || syscall !== undefined) {
    const advice = 'check that this user can write to the file and to its folder';
    return new Fault('STORE_UNAVAILABLE', `cannot be opened for writing (${message}); ${advice}`);
  }
  if (primary === IOERR) return new Fault('STORE_UNAVAILABLE', `cannot be reached (${message}); check its disk`);
  return new Fault('STORE_FAILED', `has failed: ${message}`);
}
