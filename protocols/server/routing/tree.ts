import type { Segment } from './pattern.js';

/** Patterns as a tree of their segments. A search costs by the length of what is sought, not by the number of patterns. */
export class Tree<Value> {
  value: Value | undefined = undefined;
  readonly #literals = new Map<string, Tree<Value>>();
  #param: Tree<Value> | undefined = undefined;
  #tail: Tree<Value> | undefined = undefined;

  /** The value of a pattern, which is made if it has none. */
  at(segments: readonly Segment[], make: () => Value): Value {
    const node = segments.reduce<Tree<Value>>((parent, segment) => parent.#child(segment), this);
    node.value ??= make();
    return node.value;
  }

  /** Offers `visit` the value of each pattern that matches, the most specific first, until it returns something. */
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
