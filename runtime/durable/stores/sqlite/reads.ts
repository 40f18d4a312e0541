// The backend's queries. Each runs inside one read transaction.
import {
  type ActorId,
  type DueJob,
  type DueQuery,
  type EventPage,
  type EventRange,
  type EventRow,
  type Job,
  type MessageRow,
  pageOf,
  type Receipt,
  type SetAsideRow,
  type StoredActor,
} from '../backend.js';
import { integer, optional, text } from './columns.js';
import { type Row, rowsOf, type Statement } from './driver.js';
import { damage } from './failures.js';
import type { Statements } from './statements.js';

export function load(sql: Statements, { type, key }: ActorId): StoredActor | undefined {
  const found = sql.actor.get(type, key);
  if (found === undefined) return undefined;
  const row = {
    revision: integer(found, 'revision'),
    stateVersion: integer(found, 'state_version'),
    state: optional(text, found, 'state'),
    expiresAt: optional(integer, found, 'expires_at'),
    ...eventRangeOf(found),
  };
  const timers = Array.from(rowsOf(sql.timers, type, key), (job) => ({ timer: text(job, 'timer'), ...jobOf(job) }));
  return { row, timers };
}

export function receipts(sql: Statements, ids: readonly string[]): Receipt[] {
  return ids.flatMap((id) => {
    const row = sql.receipt.get(id);
    if (row === undefined) return [];
    return {
      id,
      fingerprint: text(row, 'fingerprint'),
      reply: text(row, 'reply'),
      expiresAt: integer(row, 'expires_at'),
    };
  });
}

export function inbox(sql: Statements, { type, key }: ActorId, now: number, limit: number): MessageRow[] {
  const rows = pageOf(rowsOf(sql.inbox, type, key, type, key, now, limit), (row) => text(row, 'args'));
  return rows.map((row) => ({ id: integer(row, 'id'), sender: text(row, 'sender'), ...jobOf(row) }));
}

export function events(sql: Statements, { type, key }: ActorId, after: number, limit: number): EventPage {
  const found = sql.eventRange.get(type, key);
  const range = found === undefined ? { firstEvent: 1, lastEvent: 0 } : eventRangeOf(found);
  const first = Math.max(after + 1, range.firstEvent);
  const last = Math.min(first + limit - 1, range.lastEvent);
  const page: EventRow[] = [];
  for (const row of pageOf(rowsOf(sql.events, type, key, first, last), (row) => text(row, 'event'))) {
    if (row.seq !== first + page.length) break;
    page.push({ seq: first + page.length, event: text(row, 'event') });
  }
  if (page.length === 0 && first <= last) throw damage(`event ${first} of an actor of the type ${type} is missing`);
  return { ...range, events: page };
}

export function lastEvents(sql: Statements, type: string, keys: readonly string[]): number[] {
  return keys.map((key) => Math.trunc(Number(sql.lastEvent.get(type, key)?.last_event ?? 0)));
}

export function keys(sql: Statements, type: string, after: string, limit: number): string[] {
  return Array.from(rowsOf(sql.keys, type, after, limit), (row) => text(row, 'key'));
}

export function due(sql: Statements, { type, shards, until, after, limit }: DueQuery): DueJob[] {
  const jobs: DueJob[] = [];
  const isAnyShard = Number(shards === undefined);
  const collect = (statement: Statement, ...range: [number, number]) => {
    for (const row of rowsOf(statement, type, ...range, isAnyShard, JSON.stringify(shards ?? []), limit - jobs.length))
      jobs.push({ id: integer(row, 'id'), key: text(row, 'key'), dueAt: integer(row, 'due_at') });
  };
  if (after !== undefined && after.dueAt <= until) collect(sql.dueAtSameTime, after.dueAt, after.id);
  collect(sql.dueLater, after?.dueAt ?? Number.MIN_SAFE_INTEGER, until);
  return jobs;
}

export function setAside(sql: Statements, type: string, after: number, limit: number): SetAsideRow[] {
  return Array.from(rowsOf(sql.setAside, type, after, limit), (row) => ({
    id: integer(row, 'id'),
    key: text(row, 'key'),
    timer: optional(text, row, 'timer'),
    sender: optional(text, row, 'sender'),
    ...jobOf(row),
  }));
}

export function countSetAside(sql: Statements, type: string): number {
  return integer(sql.countSetAside.get(type) as Row, 'count');
}

function eventRangeOf(row: Row): EventRange {
  return { firstEvent: integer(row, 'first_event'), lastEvent: integer(row, 'last_event') };
}

function jobOf(row: Row): Job {
  return {
    name: text(row, 'name'),
    args: text(row, 'args'),
    dueAt: optional(integer, row, 'due_at'),
    attempts: integer(row, 'attempts'),
    error: optional(text, row, 'error'),
  };
}
