let last = 0;

/** A token for a lease on this machine. It follows the clock, so that it also rises from one run to the next. */
export function nextToken(): number {
  last = Math.max(last + 1, Date.now() * 1000);
  return last;
}
