import { FORMAT_VERSION } from '../backend.js';

// Every table has a rowid, and its large column comes last. In a WITHOUT ROWID table, a search reads the whole of each
// row that it passes, so one large state or reply would slow down its neighbours.
export const SCHEMA = `
CREATE TABLE store.remuda_format (version INTEGER NOT NULL) STRICT;
INSERT INTO remuda_format VALUES (${FORMAT_VERSION});

CREATE TABLE store.remuda_actors (
  type TEXT NOT NULL,
  key TEXT NOT NULL,
  revision INTEGER NOT NULL,
  first_event INTEGER NOT NULL,
  last_event INTEGER NOT NULL,
  expires_at INTEGER,
  state_version INTEGER NOT NULL,
  state TEXT
) STRICT;
CREATE UNIQUE INDEX store.remuda_actors_by_key ON remuda_actors (type, key);
CREATE INDEX store.remuda_actors_by_expiry ON remuda_actors (expires_at) WHERE expires_at IS NOT NULL;

CREATE TABLE store.remuda_receipts (
  id TEXT NOT NULL,
  expires_at INTEGER NOT NULL,
  fingerprint TEXT NOT NULL,
  reply TEXT NOT NULL
) STRICT;
CREATE UNIQUE INDEX store.remuda_receipts_by_id ON remuda_receipts (id);
CREATE INDEX store.remuda_receipts_by_expiry ON remuda_receipts (expires_at);

CREATE TABLE store.remuda_events (
  type TEXT NOT NULL,
  key TEXT NOT NULL,
  seq INTEGER NOT NULL,
  event TEXT NOT NULL
) STRICT;
CREATE UNIQUE INDEX store.remuda_events_by_seq ON remuda_events (type, key, seq);

CREATE TABLE store.remuda_jobs (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  type TEXT NOT NULL,
  key TEXT NOT NULL,
  shard INTEGER NOT NULL,
  timer TEXT,
  sender TEXT,
  due_at INTEGER,
  attempts INTEGER NOT NULL,
  error TEXT,
  name TEXT NOT NULL,
  args TEXT NOT NULL
) STRICT;
CREATE UNIQUE INDEX store.remuda_jobs_timers ON remuda_jobs (type, key, timer) WHERE timer IS NOT NULL;
CREATE INDEX store.remuda_jobs_inbox ON remuda_jobs (type, key) WHERE sender IS NOT NULL AND due_at IS NOT NULL;
CREATE INDEX store.remuda_jobs_retrying ON remuda_jobs (type, key, due_at) WHERE sender IS NOT NULL AND attempts > 0;
CREATE INDEX store.remuda_jobs_due ON remuda_jobs (type, due_at, id, shard) WHERE due_at IS NOT NULL;
CREATE INDEX store.remuda_jobs_set_aside ON remuda_jobs (type) WHERE due_at IS NULL;
`;
