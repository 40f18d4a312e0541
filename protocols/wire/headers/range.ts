import { MALFORMED, type Scanner, scan } from './scanner.js';

/** The positions `from` to `to` inclusive, where `to` may be `Infinity`, or a suffix range: the `last` N positions. */
export type RangeSpec = { readonly from: number; readonly to: number } | { readonly last: number };

/** A `range` header (RFC 9110 §14.2). */
export interface RangeRequest {
  /** In lower case, such as `bytes`. */
  readonly unit: string;
  /** Empty if the unit is not `bytes` and its ranges use a different syntax. */
  readonly ranges: readonly RangeSpec[];
  /** What follows the `=`. */
  readonly text: string;
}

/** A range resolved against the size of the content. Both ends are inclusive. */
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

/** Resolves `ranges` against `size` and sorts them. Overlapping and adjacent ranges merge, so nothing is sent twice. */
export function resolveRanges(ranges: readonly RangeSpec[], size: number): ByteRange[] {
  const sorted = ranges
    .map((range) => ('last' in range ? { from: Math.max(size - range.last, 0), to: Infinity } : range))
    .filter(({ from }) => from < size)
    .sort((a, b) => a.from - b.from);
  const joined: { from: number; to: number }[] = [];
  for (const range of sorted) {
    const to = Math.min(range.to, size - 1);
    const previous = joined.at(-1);
    if (previous !== undefined && range.from <= previous.to + 1) previous.to = Math.max(previous.to, to);
    else joined.push({ from: range.from, to });
  }
  return joined;
}
