/** Truncates `text`. The result is a copy, because a slice would keep the whole string alive. */
export function clip(text: string, length = 200): string {
  return text.length > length ? `${Buffer.from(text.slice(0, length))}…` : text;
}

/** A process's `details` on one line. A count means nothing alone, so it gets its name, or is left out if it is 0. */
export function describeWork(details: Readonly<Record<string, unknown>>): string {
  const parts = Object.entries(details).flatMap(([name, value]) => {
    if (typeof value !== 'number' || name === 'key') return value;
    return value === 0 && name !== 'shard' ? [] : `${name}: ${value}`;
  });
  return clip(parts.join(' · '));
}
