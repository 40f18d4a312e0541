/**
 * An ordered set that allocates a `Set` only once it has a fourth member. Most processes have at most three links,
 * monitors or resources, and an empty `Set` takes as much memory as the process itself.
 */
export type SmallSet<T extends object> = undefined | T | InlineSet<T> | LargeSet<T>;

/** A set of two or three members. */
class InlineSet<T> {
  readonly first: T;
  readonly second: T;
  readonly third: T | undefined;

  constructor(first: T, second: T, third?: T) {
    this.first = first;
    this.second = second;
    this.third = third;
  }
}

/** A set stays large until it shrinks to one member, so that a set whose size fluctuates is not rebuilt each time. */
class LargeSet<T> extends Set<T> {}

export function adding<T extends object>(set: SmallSet<T>, member: T): SmallSet<T> {
  if (set === undefined || set === member) return member;
  if (set instanceof LargeSet) return set.add(member);
  if (!(set instanceof InlineSet)) return new InlineSet(set, member);
  const { first, second, third } = set;
  if (has(set, member)) return set;
  return third === undefined
    ? new InlineSet(first, second, member)
    : new LargeSet<T>().add(first).add(second).add(third).add(member);
}

export function removing<T extends object>(set: SmallSet<T>, member: T): SmallSet<T> {
  if (set === member) return undefined;
  if (set instanceof LargeSet) return set.delete(member) && set.size === 1 ? set.values().next().value : set;
  if (!(set instanceof InlineSet) || !has(set, member)) return set;
  const { first, second, third } = set;
  if (member === third) return new InlineSet(first, second);
  const other = member === first ? second : first;
  return third === undefined ? other : new InlineSet(other, third);
}

export function has<T extends object>(set: SmallSet<T>, member: T): boolean {
  if (set instanceof InlineSet) return set.first === member || set.second === member || set.third === member;
  return set === member || (set instanceof LargeSet && set.has(member));
}

export function members<T extends object>(set: SmallSet<T>): T[] {
  if (set === undefined) return [];
  if (!(set instanceof InlineSet)) return set instanceof LargeSet ? [...set] : [set];
  return set.third === undefined ? [set.first, set.second] : [set.first, set.second, set.third];
}
