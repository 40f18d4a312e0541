import type { Segment } from './pattern.js';

/** A trie of pattern segments. The cost of a search depends on the length of the input, not the number of patterns. */
export class Tree<Value> {
  value: Value | undefined = undefined;
  readonly #literals = new Map<string, Tree<Value>>();
  #param: Tree<Value> | undefined = undefined;
  #tail: Tree<Value> | undefined = undefined;

  /** Returns the value stored for a pattern, and creates it with `make` if there is none. */
  at(segments: readonly Segment[], make: () => Value): Value {
    const node = segments.reduce<Tree<Value>>((parent, segment) => parent.#child(segment), this);
    node.value ??= make();
    return node.value;
  }

  /** Calls `visit` with the value of each matching pattern, most specific first, until it returns a result. */
  search<Found>(parts: readonly string[], visit: (value: Value) => Found | undefined, index = 0): Found | undefined {
    const part = parts[index];
    const found =
      part === undefined
        ? this.value && visit(this.value)
        : (this.#literals.get(part)?.search(parts, visit, index + 1) ??
          (part === '' ? undefined : this.#param?.search(parts, visit, index + 1)));
    return found ?? (this.#tail?.value && visit(this.#tail.value)) ?? undefined;
  }

  #child(segment: Segment): Tree<Value> {
    const known =
      segment.kind === 'literal'
        ? this.#literals.get(segment.text)
        : segment.kind === 'param'
          ? this.#param
          : this.#tail;
    const node = known ?? new Tree<Value>();
    if (segment.kind === 'literal') this.#literals.set(segment.text, node);
    else if (segment.kind === 'param') this.#param = node;
    else this.#tail = node;
    return node;
  }
}
