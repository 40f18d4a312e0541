/**
 * An ordered set that allocates nothing until it has a second member. Most processes have at most one link, one
 * monitor and one resource, and an empty `Set` weighs as much as the process itself.
 */
export type Bag<T extends object> = undefined | T | Many<T>;

class Many<T> extends Set<T> {}

export function adding<T extends object>(bag: Bag<T>, member: T): Bag<T> {
  if (bag === undefined || bag === member) return member;
  return bag instanceof Many ? bag.add(member) : new Many<T>().add(bag).add(member);
}

export function removing<T extends object>(bag: Bag<T>, member: T): Bag<T> {
  if (bag === member) return undefined;
  if (bag instanceof Many) bag.delete(member);
  return bag;
}

export function has<T extends object>(bag: Bag<T>, member: T): boolean {
  return bag === member || (bag instanceof Many && bag.has(member));
}

export function isEmpty<T extends object>(bag: Bag<T>): boolean {
  return bag === undefined || (bag instanceof Many && bag.size === 0);
}

export function members<T extends object>(bag: Bag<T>): T[] {
  if (bag === undefined) return [];
  return bag instanceof Many ? [...bag] : [bag];
}
