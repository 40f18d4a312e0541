import type { Database, Statement } from './driver.js';

// A query that could use several indexes names its own, so that statistics from a user's ANALYZE cannot change its plan.
// A query across keys skips or converts a value of the wrong type, so that a damaged row harms only its own key.
export const SQL = {
  beginRead: 'BEGIN',
  beginWrite: 'BEGIN IMMEDIATE',
  commit: 'COMMIT',
  format: 'SELECT version FROM remuda_format',

  actor: `SELECT revision, first_event, last_event, expires_at, state_version, state FROM remuda_actors
    WHERE type = ? AND key = ?`,
  revision: 'SELECT revision FROM remuda_actors WHERE type = ? AND key = ?',
  eventRange: 'SELECT first_event, last_event FROM remuda_actors WHERE type = ? AND key = ?',
  lastEvent: `SELECT last_event FROM remuda_actors
    WHERE type = ? AND key = ? AND last_event BETWEEN 0 AND ${Number.MAX_SAFE_INTEGER}`,
  keys: `SELECT key FROM remuda_actors INDEXED BY remuda_actors_by_key
    WHERE type = ? AND key > ? AND typeof(key) = 'text' AND state IS NOT NULL ORDER BY key LIMIT ?`,
  insertActor: `INSERT INTO remuda_actors (revision, first_event, last_event, expires_at, state_version, state, type, key)
    VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING`,
  updateActor: `UPDATE remuda_actors
    SET revision = ?, first_event = ?, last_event = ?, expires_at = ?, state_version = ?, state = ?
    WHERE type = ? AND key = ? AND revision = ?`,

  receipt: `SELECT CAST(expires_at AS INTEGER) AS expires_at, CAST(fingerprint AS TEXT) AS fingerprint,
    CAST(reply AS TEXT) AS reply FROM remuda_receipts WHERE id = ?`,
  putReceipt: 'INSERT OR REPLACE INTO remuda_receipts (id, expires_at, fingerprint, reply) VALUES (?, ?, ?, ?)',

  events: 'SELECT seq, event FROM remuda_events WHERE type = ? AND key = ? AND seq BETWEEN ? AND ? ORDER BY seq',
  putEvent: 'INSERT OR REPLACE INTO remuda_events (type, key, seq, event) VALUES (?, ?, ?, ?)',
  dropEvents: 'DELETE FROM remuda_events WHERE type = ? AND key = ? AND seq >= ? AND seq < ?',

  timers: `SELECT timer, due_at, attempts, error, name, args FROM remuda_jobs INDEXED BY remuda_jobs_timers
    WHERE type = ? AND key = ? AND timer IS NOT NULL`,
  putTimer: `INSERT OR REPLACE INTO remuda_jobs (type, key, shard, timer, due_at, attempts, error, name, args)
    VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`,
  clearTimer: 'DELETE FROM remuda_jobs WHERE type = ? AND key = ? AND timer = ?',

  inbox: `SELECT id, sender, due_at, attempts, error, name, args FROM remuda_jobs INDEXED BY remuda_jobs_inbox
    WHERE type = ? AND key = ? AND sender IS NOT NULL AND due_at IS NOT NULL AND sender NOT IN (
      SELECT sender FROM remuda_jobs INDEXED BY remuda_jobs_retrying
      WHERE type = ? AND key = ? AND sender IS NOT NULL AND attempts > 0 AND due_at > ?
    ) ORDER BY id LIMIT ?`,
  insertMessage: `INSERT INTO remuda_jobs (type, key, shard, sender, due_at, attempts, name, args)
    VALUES (?, ?, ?, ?, ?, 0, ?, ?)`,
  removeMessage: 'DELETE FROM remuda_jobs NOT INDEXED WHERE id = ? AND type = ? AND key = ? AND sender IS NOT NULL',
  rescheduleMessage: `UPDATE remuda_jobs NOT INDEXED SET due_at = ?, attempts = ?, error = ?
    WHERE id = ? AND type = ? AND key = ? AND sender IS NOT NULL`,

  // A page begins with the rest of the jobs that share the last one's time. One comparison of (due_at, id) would say the
  // same, but SQLite would then scan all the jobs of that time for every page.
  dueAtSameTime: dueWhere('due_at = ? AND id > ?'),
  dueLater: dueWhere('due_at > ? AND due_at <= ?'),
  setAside: `SELECT id, CAST(key AS TEXT) AS key, CAST(timer AS TEXT) AS timer, CAST(sender AS TEXT) AS sender, due_at,
    CAST(attempts AS INTEGER) AS attempts, CAST(error AS TEXT) AS error, CAST(name AS TEXT) AS name,
    CAST(args AS TEXT) AS args FROM remuda_jobs INDEXED BY remuda_jobs_set_aside
    WHERE type = ? AND due_at IS NULL AND id > ? ORDER BY id LIMIT ?`,
  countSetAside: `SELECT count(*) AS count FROM remuda_jobs INDEXED BY remuda_jobs_set_aside
    WHERE type = ? AND due_at IS NULL`,

  hasExpired: `SELECT 1 FROM remuda_receipts INDEXED BY remuda_receipts_by_expiry WHERE expires_at <= ?
    UNION ALL SELECT 1 FROM remuda_actors INDEXED BY remuda_actors_by_expiry WHERE expires_at <= ?`,
  pruneReceipts: pruneFrom('remuda_receipts'),
  pruneActors: pruneFrom('remuda_actors'),
};

function dueWhere(condition: string): string {
  return `SELECT id, key, due_at FROM remuda_jobs INDEXED BY remuda_jobs_due
    WHERE type = ? AND ${condition} AND (? OR shard IN (SELECT value FROM json_each(?)))
    AND typeof(key) = 'text' AND typeof(due_at) = 'integer' ORDER BY due_at, id LIMIT ?`;
}

function pruneFrom(table: string): string {
  return `DELETE FROM ${table}
    WHERE rowid IN (SELECT rowid FROM ${table} INDEXED BY ${table}_by_expiry WHERE expires_at <= ? LIMIT ?)`;
}

export type Statements = Readonly<Record<keyof typeof SQL, Statement>>;

export function prepareStatements(database: Database): Statements {
  return Object.fromEntries(Object.entries(SQL).map(([name, sql]) => [name, database.prepare(sql)])) as Statements;
}
