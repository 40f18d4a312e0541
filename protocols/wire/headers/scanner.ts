import { emptyRecord, TOKEN_CHARACTER } from '../http/fields.js';

/**
 * What a `Scanner` throws. It is a symbol and not an `Error`, because a peer can trigger it and a stack is of no use.
 */
export const MALFORMED: unique symbol = Symbol('malformed');

const TOKEN = new RegExp(`${TOKEN_CHARACTER}+`, 'y');
const QUOTED = /"[^"\\]*(?:\\.[^"\\]*)*"/y;
const SPACE = /[ \t]*/y;

/** A cursor over a field's value, with the pieces of grammar that fields share (RFC 9110 §5.6). */
export class Scanner {
  readonly #text: string;
  #at = 0;

  constructor(text: string) {
    this.#text = text;
  }

  get isDone(): boolean {
    return this.#at === this.#text.length;
  }

  /** Consumes and returns the match of a sticky pattern at the cursor. Returns undefined if there is no match. */
  maybe(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at;
    const found = pattern.exec(this.#text)?.[0];
    this.#at += found?.length ?? 0;
    return found;
  }

  take(pattern: RegExp): string {
    const found = this.maybe(pattern);
    if (found === undefined) throw MALFORMED;
    return found;
  }

  /** Skips whitespace. If `mark` comes next, consumes it and the whitespace after it, and returns true. */
  skip(mark: string): boolean {
    this.maybe(SPACE);
    if (!this.#text.startsWith(mark, this.#at)) return false;
    this.#at += mark.length;
    this.maybe(SPACE);
    return true;
  }

  token(): string {
    return this.take(TOKEN);
  }

  /** A token, in lower case. */
  word(): string {
    return this.token().toLowerCase();
  }

  /** A token or a quoted string. */
  value(unquoted = TOKEN): string {
    return this.maybe(QUOTED)?.slice(1, -1).replace(/\\(.)/g, '$1') ?? this.take(unquoted);
  }

  integer(): number {
    return Math.min(Number(this.take(/[0-9]+/y)), Number.MAX_SAFE_INTEGER);
  }

  /** Reads `; name=value` pairs, keyed by lower-case name. A repeated name is ambiguous, so it is rejected. */
  parameters(unquoted = TOKEN): Record<string, string> {
    const parameters = emptyRecord<string>();
    while (this.skip(';')) {
      const name = this.maybe(TOKEN)?.toLowerCase();
      if (name === undefined) continue;
      if (name in parameters || !this.skip('=')) throw MALFORMED;
      parameters[name] = this.value(unquoted);
    }
    return parameters;
  }

  /** Reads the rest of the value as a comma-separated list, skipping empty members. */
  list<T>(member: (scanner: Scanner) => T): T[] {
    const members: T[] = [];
    for (let isDue = true; ; isDue = false) {
      while (this.skip(',')) isDue = true;
      if (this.isDone) return members;
      if (!isDue) throw MALFORMED;
      members.push(member(this));
    }
  }
}

/** Reads the whole of `text` by `grammar`. Undefined if it is malformed. */
export function scan<T>(text: string, grammar: (scanner: Scanner) => T): T | undefined {
  const scanner = new Scanner(text);
  try {
    const value = grammar(scanner);
    return scanner.isDone ? value : undefined;
  } catch (thrown) {
    if (thrown === MALFORMED) return undefined;
    throw thrown;
  }
}
