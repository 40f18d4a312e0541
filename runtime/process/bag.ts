/**
 * An ordered set that is no `Set` until it has a fourth member. Most processes have at most three links, monitors or
 * resources, and an empty `Set` weighs as much as the process itself.
 */
export type Bag<T extends object> = undefined | T | Few<T> | Many<T>;

/** Two or three. */
class Few<T> {
  readonly first: T;
  readonly second: T;
  readonly third: T | undefined;

  constructor(first: T, second: T, third?: T) {
    this.first = first;
    this.second = second;
    this.third = third;
  }
}

/** It stays one until it is down to a single member, so that a bag whose size wavers is not rebuilt each time. */
class Many<T> extends Set<T> {}

export function adding<T extends object>(bag: Bag<T>, member: T): Bag<T> {
  if (bag === undefined || bag === member) return member;
  if (bag instanceof Many) return bag.add(member);
  if (!(bag instanceof Few)) return new Few(bag, member);
  const { first, second, third } = bag;
  if (has(bag, member)) return bag;
  return third === undefined
    ? new Few(first, second, member)
    : new Many<T>().add(first).add(second).add(third).add(member);
}

export function removing<T extends object>(bag: Bag<T>, member: T): Bag<T> {
  if (bag === member) return undefined;
  if (bag instanceof Many) return bag.delete(member) && bag.size === 1 ? bag.values().next().value : bag;
  if (!(bag instanceof Few) || !has(bag, member)) return bag;
  const { first, second, third } = bag;
  if (member === third) return new Few(first, second);
  const other = member === first ? second : first;
  return third === undefined ? other : new Few(other, third);
}

export function has<T extends object>(bag: Bag<T>, member: T): boolean {
  if (bag instanceof Few) return bag.first === member || bag.second === member || bag.third === member;
  return bag === member || (bag instanceof Many && bag.has(member));
}

export function members<T extends object>(bag: Bag<T>): T[] {
  if (bag === undefined) return [];
  if (!(bag instanceof Few)) return bag instanceof Many ? [...bag] : [bag];
  return bag.third === undefined ? [bag.first, bag.second] : [bag.first, bag.second, bag.third];
}
