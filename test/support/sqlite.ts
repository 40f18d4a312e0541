import { expect, onTestFinished } from 'vitest';
import { loadDriver } from '../../runtime/durable/stores/sqlite/driver.js';
import { openSqlite } from '../../runtime/durable/stores/sqlite/sqlite-backend.js';
import { script } from './program.js';
import { writeOf } from './store-contract.js';

export const A = { type: 'cart', key: '"a"' };
export const B = { type: 'cart', key: '"b"' };

/** A backend on `path`, which is closed after the test. */
export async function backendOn(path, { busyTimeout = 5000, diskTimeout = undefined } = {}) {
  const backend = await openSqlite({ path, busyTimeout }, diskTimeout);
  onTestFinished(() => backend.close());
  return backend;
}

/** A plain connection, as another program would have. */
export function connectTo(path) {
  const database = new (loadDriver())(path);
  onTestFinished(() => {
    if (database.isOpen) database.close();
  });
  return database;
}

export const revisionOf = async (backend, actor) => (await backend.load(actor))?.row.revision;

/** Expects a `StoreError` that names `path` and says that nothing was committed. */
export async function expectFailure(promise, code, path, pattern, mayHaveCommitted = false) {
  const error = await promise.then(() => 'no failure').catch((error) => error);
  expect(error).toMatchObject({ name: 'StoreError', code, mayHaveCommitted, message: expect.stringMatching(pattern) });
  expect(error.message).toContain(path);
}

/** Runs `source` in a program of its own, with `path`, `openSqlite`, `sqliteStore` and `write(key, base, state)`. */
export function sqliteScript(path, source, options?) {
  const preamble = `
    import { sqliteStore } from 'remuda/durable';
    import { openSqlite } from './dist/runtime/durable/stores/sqlite/sqlite-backend.js';
    const path = ${JSON.stringify(path)};
    const { change } = ${JSON.stringify(writeOf(A, 0))};
    const write = (key, base, state = '{}') =>
      ({ type: 'cart', key, base, change: { ...change, row: { ...change.row, revision: base + 1, state } } });`;
  return script(`${preamble}\n${source}`, options);
}
