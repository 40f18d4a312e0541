import { type ActorId, type Change, NO_REVISION, type Write } from '../backend.js';
import type { Statement } from './pipeline.js';
import type { Tables } from './tables.js';

/** One kind of row that a change can hold, and the SQL that applies those of the accepted writes. */
interface Part {
  rowsOf(change: Change, actor: ActorId): readonly object[];
  readonly columns: string;
  /** `given` is a FROM item with the columns above. */
  sql(tables: Tables, given: string): string;
}

/**
 * The addresses of the rows that match each given row. OFFSET keeps the planner from making a join of it, which it might
 * begin by reading the whole table.
 */
function found(table: string, given: string, condition: string): string {
  return `
    SELECT stored.address, given.* FROM ${given}, LATERAL (
      SELECT ctid AS address FROM ${table} WHERE type = given.type AND key = given.key AND ${condition} OFFSET 0
    ) AS stored`;
}

function remove(table: string, given: string, condition: string): string {
  return `DELETE FROM ${table} WHERE ctid = ANY (ARRAY(SELECT address FROM (${found(table, given, condition)}) AS found))`;
}

const PARTS: readonly Part[] = [
  {
    rowsOf: ({ receipts }) => receipts,
    columns: 'id text, fingerprint text, reply text, "expiresAt" bigint',
    sql: ({ receipts }, given) => `
      INSERT INTO ${receipts} (id, fingerprint, reply, expires_at)
      SELECT id, fingerprint, reply, "expiresAt" FROM ${given} ORDER BY id COLLATE "C"
      ON CONFLICT (id) DO UPDATE
      SET fingerprint = excluded.fingerprint, reply = excluded.reply, expires_at = excluded.expires_at`,
  },
  {
    rowsOf: ({ events }, actor) => events.map((event) => ({ ...actor, ...event })),
    columns: 'type text, key text, seq bigint, event text',
    sql: ({ events }, given) => `
      INSERT INTO ${events} (type, key, seq, event) SELECT type, key, seq, event FROM ${given}
      ON CONFLICT (type, key, seq) DO UPDATE SET event = excluded.event`,
  },
  {
    rowsOf: ({ firstDropped, row: { firstEvent } }, actor) =>
      firstDropped < firstEvent ? [{ ...actor, firstDropped, firstEvent }] : [],
    columns: 'type text, key text, "firstDropped" bigint, "firstEvent" bigint',
    sql: ({ events }, given) => remove(events, given, 'seq >= "firstDropped" AND seq < "firstEvent"'),
  },
  {
    rowsOf: ({ timers, shard }, actor) => timers.map((timer) => ({ ...timer, ...actor, shard })),
    columns: `type text, key text, timer text, shard integer, name text, args text,
      "dueAt" bigint, attempts bigint, error text`,
    sql: ({ timers }, given) => `
      INSERT INTO ${timers} (type, key, timer, shard, name, args, due_at, attempts, error)
      SELECT type, key, timer, shard, name, args, "dueAt", attempts, error FROM ${given}
      ON CONFLICT (type, key, timer) DO UPDATE
      SET id = excluded.id, shard = excluded.shard, name = excluded.name, args = excluded.args,
        due_at = excluded.due_at, attempts = excluded.attempts, error = excluded.error`,
  },
  {
    rowsOf: ({ clearedTimers }, actor) => clearedTimers.map((timer) => ({ ...actor, timer })),
    columns: 'type text, key text, timer text',
    sql: ({ timers }, given) => remove(timers, given, 'timer = given.timer'),
  },
  {
    rowsOf: ({ sends }) => sends.map((send, position) => ({ ...send, position })),
    columns: 'type text, key text, sender text, shard integer, name text, args text, "dueAt" bigint, position integer',
    sql: ({ messages }, given) => `
      INSERT INTO ${messages} (type, key, sender, shard, name, args, due_at, attempts)
      SELECT type, key, sender, shard, name, args, "dueAt", 0 FROM ${given} ORDER BY write, position`,
  },
  {
    rowsOf: ({ removedMessages }, actor) => removedMessages.map((id) => ({ ...actor, id })),
    columns: 'type text, key text, id bigint',
    sql: ({ messages }, given) => remove(messages, given, 'id = given.id'),
  },
  {
    rowsOf: ({ rescheduledMessages }, actor) => rescheduledMessages.map((schedule) => ({ ...schedule, ...actor })),
    columns: 'type text, key text, id bigint, "dueAt" bigint, attempts bigint, error text',
    sql: ({ messages }, given) => `
      UPDATE ${messages} AS message SET due_at = found."dueAt", attempts = found.attempts, error = found.error
      FROM (${found(messages, given, 'id = given.id')} OFFSET 0) AS found WHERE message.ctid = found.address`,
  },
];

/**
 * Decides which writes are accepted, and stores their actors' rows.
 *
 * A write must name the revision in the statement's snapshot. If another commit holds the row, the insert waits for it,
 * and goes ahead only if the revision is still that of the snapshot. Every commit locks its actors in one order, and
 * before any other row, so two commits cannot deadlock.
 */
function acceptance({ actors }: Tables): string {
  const revisionOf = (row: string) => `(SELECT revision FROM ${actors} WHERE type = ${row}.type AND key = ${row}.key)`;
  return `
    current AS (
      SELECT * FROM json_to_recordset($1) AS given (
        write integer, type text, key text, base bigint, revision bigint, "stateVersion" bigint, state text,
        "firstEvent" bigint, "lastEvent" bigint, "expiresAt" bigint
      ) WHERE base = coalesce(${revisionOf('given')}, ${NO_REVISION})
    ), written AS (
      INSERT INTO ${actors} AS latest (type, key, revision, state_version, state, first_event, last_event, expires_at)
      SELECT type, key, revision, "stateVersion", state, "firstEvent", "lastEvent", "expiresAt"
      FROM current WHERE revision IS NOT NULL ORDER BY type COLLATE "C", key COLLATE "C"
      ON CONFLICT (type, key) DO UPDATE
      SET revision = excluded.revision, state_version = excluded.state_version, state = excluded.state,
        first_event = excluded.first_event, last_event = excluded.last_event, expires_at = excluded.expires_at
      WHERE latest.revision = ${revisionOf('excluded')}
      RETURNING type, key
    ), accepted AS (
      SELECT write FROM current WHERE revision IS NULL OR (type, key) IN (SELECT type, key FROM written)
    )`;
}

/**
 * One statement that applies all the writes. Its one row lists, as `accepted`, the indexes of those that were not stale.
 * It has only the parts that these writes need, because the server plans it anew each time.
 */
export function commitStatement(tables: Tables, writes: readonly Write[]): Statement {
  const values = [
    JSON.stringify(writes.map(({ type, key, base, change }, write) => ({ write, type, key, base, ...change?.row }))),
  ];
  const steps = [acceptance(tables)];
  for (const { rowsOf, columns, sql } of PARTS) {
    const rows = writes.flatMap(({ type, key, change }, write) =>
      change === undefined ? [] : rowsOf(change, { type, key }).map((row) => ({ write, ...row })),
    );
    if (rows.length === 0) continue;
    const number = values.push(JSON.stringify(rows));
    // With IS TRUE the planner looks each write up in a hash table. Without it, it may join in quadratic time.
    const given = `(
      SELECT * FROM json_to_recordset($${number}) AS given (write integer, ${columns})
      WHERE (write IN (SELECT write FROM accepted)) IS TRUE
    ) AS given`;
    steps.push(`part${number} AS (${sql(tables, given)})`);
  }
  return { text: `WITH ${steps.join(', ')} SELECT to_json(ARRAY(SELECT write FROM accepted)) AS accepted`, values };
}
