import { MALFORMED, type Scanner, scan } from './scanner.js';

/** Positions from `from` to `to`, both included; `to` may be `Infinity`. Or the `last` so many. */
export type RangeSpec = { readonly from: number; readonly to: number } | { readonly last: number };

/** A `range` header (RFC 9110 §14.2). */
export interface RangeRequest {
  /** In lower case, such as `bytes`. */
  readonly unit: string;
  /** Empty if a unit other than bytes has a syntax of its own. */
  readonly ranges: readonly RangeSpec[];
  /** What follows the `=`. */
  readonly text: string;
}

/** Positions that exist, both included. */
export interface ByteRange {
  readonly from: number;
  readonly to: number;
}

export function rangeRequest(scanner: Scanner): RangeRequest {
  const unit = scanner.word();
  if (!scanner.skip('=')) throw MALFORMED;
  const text = scanner.take(/.+/y);
  const ranges = scan(text, (rest) => rest.list(rangeSpec)) ?? [];
  if (unit === 'bytes' && ranges.length === 0) throw MALFORMED;
  return { unit, ranges, text };
}

function rangeSpec(scanner: Scanner): RangeSpec {
  if (scanner.skip('-')) return { last: scanner.integer() };
  const from = scanner.integer();
  if (!scanner.skip('-')) throw MALFORMED;
  const to = Number(scanner.maybe(/[0-9]+/y) ?? Infinity);
  if (to < from) throw MALFORMED;
  return { from, to };
}

/** What `ranges` select of `size` positions, in order. Those that touch are joined, so nothing is sent twice. */
export function resolveRanges(ranges: readonly RangeSpec[], size: number): ByteRange[] {
  const spans = ranges
    .map((range) => ('last' in range ? { from: Math.max(size - range.last, 0), to: Infinity } : range))
    .filter(({ from }) => from < size)
    .sort((a, b) => a.from - b.from);
  const joined: { from: number; to: number }[] = [];
  for (const span of spans) {
    const to = Math.min(span.to, size - 1);
    const previous = joined.at(-1);
    if (previous !== undefined && span.from <= previous.to + 1) previous.to = Math.max(previous.to, to);
    else joined.push({ from: span.from, to });
  }
  return joined;
}
