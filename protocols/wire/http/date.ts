let second = Number.NaN;
let formatted = '';

/** The value of a `date` header (RFC 9110 §5.6.7). It is formatted once a second. */
export function httpDate(now: number): string {
  const current = Math.floor(now / 1000);
  if (current !== second) {
    second = current;
    formatted = new Date(now).toUTCString();
  }
  return formatted;
}
