/** Truncates `text`. The result is a copy, because a slice would keep the whole string alive. */
export function clip(text: string, length = 200): string {
  return text.length > length ? `${Buffer.from(text.slice(0, length))}…` : text;
}

/** A process's `details` on one line. */
export function describeWork(details: Readonly<Record<string, unknown>>): string {
  return clip(Object.values(details).flat().join(' · '));
}
