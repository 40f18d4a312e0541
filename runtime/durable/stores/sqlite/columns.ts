// The tables are STRICT, but SQLite checks types only when it writes. These check what is read.
import type { Row } from './driver.js';
import { damage } from './failures.js';

export function integer(row: Row, column: string): number {
  const value = row[column];
  if (!Number.isSafeInteger(value)) throw damage(`a value in the column ${column} is not an integer`);
  return value as number;
}

export function text(row: Row, column: string): string {
  const value = row[column];
  if (typeof value !== 'string') throw damage(`a value in the column ${column} is not text`);
  return value;
}

export function optional<T>(read: (row: Row, column: string) => T, row: Row, column: string): T | undefined {
  return row[column] === null ? undefined : read(row, column);
}
