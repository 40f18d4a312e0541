/**
 * An ordered set that is no `Set` until it has a third member. Most processes have at most two links, monitors or
 * resources, and an empty `Set` weighs as much as the process itself.
 */
export type Bag<T extends object> = undefined | T | Pair<T> | Many<T>;

class Pair<T> {
  readonly first: T;
  readonly second: T;

  constructor(first: T, second: T) {
    this.first = first;
    this.second = second;
  }
}

/** Three or more. */
class Many<T> extends Set<T> {}

export function adding<T extends object>(bag: Bag<T>, member: T): Bag<T> {
  if (bag === undefined || bag === member) return member;
  if (bag instanceof Many) return bag.add(member);
  if (!(bag instanceof Pair)) return new Pair(bag, member);
  return has(bag, member) ? bag : new Many<T>().add(bag.first).add(bag.second).add(member);
}

export function removing<T extends object>(bag: Bag<T>, member: T): Bag<T> {
  if (bag === member) return undefined;
  if (bag instanceof Pair) return bag.first === member ? bag.second : bag.second === member ? bag.first : bag;
  if (!(bag instanceof Many) || !bag.delete(member) || bag.size > 2) return bag;
  const [first, second] = bag;
  return new Pair(first as T, second as T);
}

export function has<T extends object>(bag: Bag<T>, member: T): boolean {
  if (bag instanceof Pair) return bag.first === member || bag.second === member;
  return bag === member || (bag instanceof Many && bag.has(member));
}

export function members<T extends object>(bag: Bag<T>): T[] {
  if (bag === undefined) return [];
  if (bag instanceof Pair) return [bag.first, bag.second];
  return bag instanceof Many ? [...bag] : [bag];
}
