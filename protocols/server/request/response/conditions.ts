import { parseField } from '../../../wire/headers/parsed.js';
import type { RangeRequest } from '../../../wire/headers/range.js';
import { scan } from '../../../wire/headers/scanner.js';
import { type EntityTag, entityTag, formatEntityTag } from '../../../wire/headers/validators.js';
import type { OutgoingHeaders } from '../../../wire/http/fields.js';
import { encodeUri } from '../../../wire/http/text.js';
import { WireError } from '../../../wire/wire-error.js';
import { HttpError } from '../../stream/errors.js';
import type { RequestFacts } from '../types.js';

/** What tells one version of a representation from another (RFC 9110 §8.8). */
export interface Validators {
  readonly etag: EntityTag | undefined;
  readonly lastModified: Date | undefined;
}

/** Parses a user's entity tag, which is either bare (`v1`) or in header syntax (`W/"v1"`). */
export function toEntityTag(given: string | EntityTag): EntityTag {
  const text =
    typeof given !== 'string' ? formatEntityTag(given) : /^(?:W\/)?"/.test(given) ? given : `"${encodeUri(given)}"`;
  const parsed = scan(text, entityTag);
  if (parsed !== undefined) return parsed;
  throw new WireError('INVALID_HEADER', `${text} is not an entity tag, which has no space or quote inside it`);
}

export function validatorHeaders({ etag, lastModified }: Validators): OutgoingHeaders {
  return { etag: etag && formatEntityTag(etag), 'last-modified': lastModified ? formatDate(lastModified) : undefined };
}

/** The date that was formatted last. Requests for one file tend to come in runs, and formatting is slow. */
let latest = { time: Number.NaN, text: '' };

function formatDate(date: Date): string {
  const time = date.getTime();
  if (time !== latest.time) latest = { time, text: date.toUTCString() };
  return latest.text;
}

/** HTTP dates have a resolution of one second. */
function isLater(modified: Date, than: Date): boolean {
  return Math.floor(modified.getTime() / 1000) * 1000 > than.getTime();
}

/**
 * Evaluates a request's preconditions on a resource that exists, in the order of RFC 9110 §13.2.2. Returns true if the
 * client's copy is current, and throws a 412 if a precondition fails.
 */
export function isNotModified(req: RequestFacts, { etag, lastModified }: Validators): boolean {
  const { headers } = req;
  const isRead = req.method === 'GET' || req.method === 'HEAD';
  const wanted = req.parseHeader('if-match');
  if (wanted === undefined) {
    const since = parseField('if-unmodified-since', headers['if-unmodified-since']);
    if (since && lastModified && isLater(lastModified, since)) throw failed('if-unmodified-since');
  } else if (wanted !== '*' && !wanted.some((each) => isStrongMatch(each, etag))) {
    throw failed('if-match');
  }
  if (headers['if-none-match'] === undefined) {
    const since = parseField('if-modified-since', headers['if-modified-since']);
    return isRead && !!since && !!lastModified && since.getTime() <= Date.now() && !isLater(lastModified, since);
  }
  // A read whose condition is malformed can safely be served in full.
  const known = isRead ? parseField('if-none-match', headers['if-none-match']) : req.parseHeader('if-none-match');
  const matches = known === '*' || known?.some(({ tag }) => tag === etag?.tag) === true;
  if (matches && !isRead) throw failed('if-none-match');
  return matches;
}

export function failed(header: string): HttpError {
  return new HttpError(412, `The precondition ${header} does not hold`);
}

function isStrongMatch(a: EntityTag, b: EntityTag | undefined): boolean {
  return !a.weak && b?.weak === false && a.tag === b.tag;
}

/** The range to serve, if any. A range is ignored if it is malformed or its `if-range` is stale (RFC 9110 §14.2). */
export function wantedRange({ method, headers }: RequestFacts, validators: Validators): RangeRequest | undefined {
  const { etag, lastModified } = validators;
  const range = method === 'GET' ? parseField('range', headers.range) : undefined;
  if (range === undefined || headers['if-range'] === undefined) return range;
  const condition = parseField('if-range', headers['if-range']);
  if (!(condition instanceof Date)) return condition && isStrongMatch(condition, etag) ? range : undefined;
  // RFC 9110 §8.8.2.2: a date is a weak validator while the content could still change within the same second.
  const isSettled = lastModified !== undefined && lastModified.getTime() <= Date.now() - 1000;
  return isSettled && lastModified.toUTCString() === condition.toUTCString() ? range : undefined;
}
