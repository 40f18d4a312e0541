// The server runs these with sorting disabled, so each ORDER BY also chooses the index that has that order.
import { PAGE_SIZE } from '../backend.js';
import type { Tables } from './tables.js';

/**
 * Cuts `rows` off where a page must have ended. The server knows a text's bytes without reading it, and a character has
 * at most three of them, so the program makes the exact cut.
 */
function roughPage(rows: string, columns: string, text: string, order: string): string {
  return `
    SELECT ${columns} FROM (
      SELECT *, sum(octet_length(${text})) OVER (ORDER BY ${order}) - octet_length(${text}) AS before FROM (${rows}) AS rows
    ) AS sized WHERE before < ${3 * PAGE_SIZE} ORDER BY ${order}`;
}

/** Each program skips the rows that another has locked, so pruning waits for nobody. */
function removeExpired(table: string): string {
  return `
    DELETE FROM ${table} WHERE ctid = ANY (ARRAY(
      SELECT ctid FROM ${table} WHERE expires_at <= $1 ORDER BY expires_at LIMIT $2 FOR UPDATE SKIP LOCKED
    )) RETURNING 1`;
}

export type Queries = ReturnType<typeof queriesOf>;

export function queriesOf({ actors, receipts, events, timers, messages }: Tables) {
  const ofActor = 'type = $1 AND key = $2';
  const eventRange = 'first_event AS "firstEvent", last_event AS "lastEvent"';
  const job = 'name, args, due_at AS "dueAt", attempts, error';

  // The functions around due_at hide it from the planner, which might otherwise search all the due messages of the type.
  const inbox = `
    SELECT * FROM ${messages}
    WHERE ${ofActor} AND num_nulls(due_at) = 0 AND sender NOT IN (
      SELECT sender FROM ${messages} WHERE ${ofActor} AND attempts > 0 AND coalesce(due_at, $3::bigint) > $3 ORDER BY attempts
    ) ORDER BY id LIMIT $4`;
  const laterEvents = `
    SELECT seq, event FROM ${events} WHERE ${ofActor} AND seq > greatest($3::bigint, first_event - 1) ORDER BY seq LIMIT $4`;
  const dueIn = (table: string) => `(
    SELECT id, key, due_at AS "dueAt" FROM ${table}
    WHERE type = $1 AND due_at <= $2 AND (due_at, id) > ($3, $4) AND ($5::integer[] IS NULL OR shard = ANY ($5))
    ORDER BY due_at, id LIMIT $6)`;
  const setAsideIn = (table: string, columns: string) => `(
    SELECT id, key, ${columns}, ${job} FROM ${table} WHERE type = $1 AND due_at IS NULL AND id > $2 ORDER BY id LIMIT $3)`;
  const countIn = (table: string) => `(
    SELECT count(*) FROM (SELECT FROM ${table} WHERE type = $1 AND due_at IS NULL ORDER BY id) AS jobs)`;

  return {
    load: `
      SELECT revision, state_version AS "stateVersion", state, ${eventRange}, expires_at AS "expiresAt", (
        SELECT json_strip_nulls(json_agg(job)) FROM (SELECT timer, ${job} FROM ${timers} WHERE ${ofActor}) AS job
      ) AS timers
      FROM ${actors} WHERE ${ofActor}`,
    receipts: `
      SELECT id, fingerprint, reply, expires_at AS "expiresAt" FROM ${receipts}
      WHERE id = ANY (ARRAY(SELECT json_array_elements_text($1)))`,
    inbox: roughPage(inbox, `id, sender, ${job}`, 'args', 'id'),
    events: `
      SELECT ${eventRange}, (
        SELECT json_agg(page) FROM (${roughPage(laterEvents, 'seq, event', 'event', 'seq')}) AS page
      ) AS events
      FROM ${actors} WHERE ${ofActor}`,
    lastEvents: `
      SELECT coalesce((SELECT last_event FROM ${actors} WHERE type = $1 AND key = given.key), 0) AS "lastEvent"
      FROM json_array_elements_text($2) WITH ORDINALITY AS given (key, position) ORDER BY position`,
    keys: `SELECT key FROM ${actors} WHERE type = $1 AND key > $2 AND state IS NOT NULL ORDER BY key LIMIT $3`,
    due: `${dueIn(timers)} UNION ALL ${dueIn(messages)} ORDER BY "dueAt", id LIMIT $6`,
    setAside: `
      ${setAsideIn(timers, 'timer, NULL AS sender')} UNION ALL ${setAsideIn(messages, 'NULL, sender')}
      ORDER BY id LIMIT $3`,
    countSetAside: `SELECT ${countIn(timers)} + ${countIn(messages)} AS count`,
    prune: `
      WITH receipts AS (${removeExpired(receipts)}), actors AS (${removeExpired(actors)})
      SELECT greatest((SELECT count(*) FROM receipts), (SELECT count(*) FROM actors)) AS count`,
  };
}
