import { type Change, NO_REVISION, type Write } from '../backend.js';
import type { Statements } from './statements.js';

/** Applies a write if its base is the actor's revision, and tells whether it was. It runs inside a transaction. */
export function apply(sql: Statements, write: Write): boolean {
  const { type, key, base, change } = write;
  if (change === undefined) return (sql.revision.get(type, key)?.revision ?? NO_REVISION) === base;
  if (!putActor(sql, write, change)) return false;
  for (const { id, expiresAt, fingerprint, reply } of change.receipts)
    sql.putReceipt.run(id, expiresAt, fingerprint, reply);

  const { firstDropped, row, shard } = change;
  if (firstDropped < row.firstEvent) sql.dropEvents.run(type, key, firstDropped, row.firstEvent);
  for (const { seq, event } of change.events) sql.putEvent.run(type, key, seq, event);

  for (const timer of change.clearedTimers) sql.clearTimer.run(type, key, timer);
  for (const { timer, dueAt = null, attempts, error = null, name, args } of change.timers)
    sql.putTimer.run(type, key, shard, timer, dueAt, attempts, error, name, args);

  for (const id of change.removedMessages) sql.removeMessage.run(id, type, key);
  for (const { id, dueAt = null, attempts, error = null } of change.rescheduledMessages)
    sql.rescheduleMessage.run(dueAt, attempts, error, id, type, key);
  for (const send of change.sends)
    sql.insertMessage.run(send.type, send.key, send.shard, send.sender, send.dueAt, send.name, send.args);
  return true;
}

function putActor(sql: Statements, { type, key, base }: Write, { row }: Change): boolean {
  const { revision, firstEvent, lastEvent, expiresAt = null, stateVersion, state = null } = row;
  const { changes } =
    base === NO_REVISION
      ? sql.insertActor.run(revision, firstEvent, lastEvent, expiresAt, stateVersion, state, type, key)
      : sql.updateActor.run(revision, firstEvent, lastEvent, expiresAt, stateVersion, state, type, key, base);
  return changes === 1;
}

export function removeExpired(sql: Statements, now: number, limit: number): boolean {
  return Math.max(sql.pruneReceipts.run(now, limit).changes, sql.pruneActors.run(now, limit).changes) >= limit;
}
