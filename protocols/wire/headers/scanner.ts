import { TOKEN_CHARACTER } from '../http/fields.js';

/**
 * What a `Scanner` throws. It is a symbol and not an `Error`, because a peer can trigger it and a stack is of no use.
 */
export const MALFORMED: unique symbol = Symbol('malformed');

const TOKEN = new RegExp(`${TOKEN_CHARACTER}+`, 'y');
const QUOTED = /"[^"\\]*(?:\\.[^"\\]*)*"/y;
const REST_OF_PARAMETER = /[^;,]*/y;
/** A member of a list, whose parameters may have commas inside their quotes. */
const MEMBER = /(?:="(?:[^"\\]|\\.)*"|[^,])+/y;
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
  value(): string {
    const quoted = this.maybe(QUOTED);
    return quoted === undefined ? this.token() : unquote(quoted);
  }

  integer(): number {
    return Math.min(Number(this.take(/[0-9]+/y)), Number.MAX_SAFE_INTEGER);
  }

  /**
   * Reads `; name=value` pairs up to a comma or the end, with names in lower case. As in a browser, a parameter with no
   * name or no value is skipped, a value need not be a token, and a closing quote may be missing.
   */
  parameters(): [name: string, value: string][] {
    const parameters: [string, string][] = [];
    while (this.skip(';')) {
      const name = this.maybe(TOKEN)?.toLowerCase();
      const value = name !== undefined && this.skip('=') ? this.#looseValue() : undefined;
      if (name !== undefined && value !== undefined) parameters.push([name, value]);
      this.take(REST_OF_PARAMETER);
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

  /** Like `list`, but a malformed member is left out. The list is malformed only if all its members are. */
  looseList<T>(member: (scanner: Scanner) => T): T[] {
    const texts = this.list((scanner) => scanner.take(MEMBER).trimEnd());
    const members = texts.flatMap((text) => scan(text, member) ?? []) as T[];
    if (members.length === 0 && texts.length > 0) throw MALFORMED;
    return members;
  }

  #looseValue(): string | undefined {
    const quoted = this.maybe(QUOTED);
    if (quoted !== undefined) return unquote(quoted);
    return this.take(REST_OF_PARAMETER).trimEnd().replace(/^"/, '') || undefined;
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

function unquote(quoted: string): string {
  return quoted.slice(1, -1).replace(/\\(.)/g, '$1');
}
