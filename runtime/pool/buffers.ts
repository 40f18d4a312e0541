// Structured cloning turns a Buffer into a plain Uint8Array. It does keep identity within one message, so a list of the
// Buffers that travels beside a value tells the receiver which arrays to turn back.

/** A value, and every Buffer that is inside it. */
export interface WithBuffers<T> {
  readonly value: T;
  readonly buffers: readonly Uint8Array[];
}

export function listBuffers<T>(value: T): WithBuffers<T> {
  const buffers: Buffer[] = [];
  const objects = new Set<object>();
  const visit = (each: unknown) => typeof each === 'object' && each !== null && objects.add(each);
  visit(value);
  // The loop also reaches what is added during it, so neither depth nor circles matter.
  for (const object of objects) {
    if (Buffer.isBuffer(object)) buffers.push(object);
    else if (object instanceof Map) for (const entry of object) entry.forEach(visit);
    else if (object instanceof Set || Array.isArray(object)) object.forEach(visit);
    else if (!ArrayBuffer.isView(object)) Object.values(object).forEach(visit);
  }
  return { value, buffers };
}

export function restoreBuffers<T>({ value, buffers }: WithBuffers<T>): T {
  for (const buffer of buffers) Object.setPrototypeOf(buffer, Buffer.prototype);
  return value;
}
