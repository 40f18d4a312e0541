import { pathOf, type StandardIssue } from '../../../runtime/internal.js';
import { HttpError, shareAcrossCopies } from './errors.js';

const MAX_ISSUES = 100;
const MAX_ISSUES_IN_MESSAGE = 10;
const MAX_TEXT_LENGTH = 200;

/** One thing that is wrong with a request's input. */
export interface ValidationIssue {
  /** The keys that lead to the field, such as `['items', 0, 'sku']`. It is empty if the input as a whole is wrong. */
  readonly path: readonly (string | number)[];
  readonly message: string;
}

/**
 * The 400 that `json`, `form`, `matchQs` and `matchCookies` throw for input that does not fit the schema. You can throw
 * one for a check of your own.
 * @example throw new ValidationError('The form', [{ path: ['email'], message: 'Already registered' }]);
 */
export class ValidationError extends HttpError {
  /** The first 100 issues. A message or a path of more than 200 characters is cut short. */
  readonly issues: readonly ValidationIssue[];

  /** `subject` begins the message. `count` is the number of issues that were found, if `issues` has only some. */
  constructor(subject: string, issues: readonly StandardIssue[], options?: ErrorOptions & { count?: number }) {
    super(400, `${subject} is not valid: ${summarize(issues, options?.count ?? issues.length)}`, options);
    // An error that has come from another node has no class, and is recognized by this name.
    this.name = 'HttpError';
    this.issues = issues
      .slice(0, MAX_ISSUES)
      .map((issue) => ({ path: shortenPath(pathOf(issue)), message: shorten(issue.message) }));
  }

  /** The messages by field, such as `items.0.sku`. Those about the input as a whole are under the empty name. */
  get fields(): Readonly<Record<string, readonly string[] | undefined>> {
    const fields = Object.create(null) as Record<string, string[]>;
    for (const { path, message } of this.issues) {
      const name = path.join('.');
      fields[name] = [...(fields[name] ?? []), message];
    }
    return fields;
  }
}

shareAcrossCopies(ValidationError, 'remuda.ValidationError');

/** A peer's text, made safe and short enough for an error's message. */
export function quote(text: string): string {
  return JSON.stringify(shorten(text));
}

function shorten(text: string, length = MAX_TEXT_LENGTH): string {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

function shortenPath(path: readonly PropertyKey[]): (string | number)[] {
  const kept: (string | number)[] = [];
  let room = MAX_TEXT_LENGTH;
  for (const key of path) {
    if (room <= 0) return [...kept, '…'];
    kept.push(typeof key === 'number' ? key : shorten(String(key), room));
    room -= String(key).length + 1;
  }
  return kept;
}

function summarize(issues: readonly StandardIssue[], count: number): string {
  const faults = issues.slice(0, MAX_ISSUES_IN_MESSAGE).map((issue) => {
    const path = pathOf(issue);
    return path.length > 0 ? `${quote(path.map(String).join('.'))}: ${shorten(issue.message)}` : shorten(issue.message);
  });
  if (count > faults.length) faults.push(`and ${count - faults.length} more`);
  return faults.join('; ');
}
