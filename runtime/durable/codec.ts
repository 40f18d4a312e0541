// The stored form of a value is JSON. A value that JSON cannot represent becomes an object with its kind in the field `$`
// and its content in the field `v`. This is part of the stored format, so every later release must read it.

import { inspect } from 'node:util';
import { DurableError } from '../errors.js';
import { isPlainObject } from '../groups/key.js';

const MAX_DEPTH = 100;
const INTEGER = /^\d{1,15}$/;

/** One step of a path: a field, an index, or the key of a map. */
type Step = string | number | { readonly key: unknown };

/** Unwinds a walk, and gathers the steps to the value at fault on its way. */
class Unstorable {
  readonly what: string;
  /** Outermost first. Each step is given with the value that it was taken from. */
  readonly trail: [from: unknown, step: Step][] = [];

  constructor(what: string) {
    this.what = what;
  }
}

const OVER_LIMIT = Symbol('over the limit');

/** Turns one value into one that JSON can represent. Parts that need no change are not copied. */
class Walk {
  /** A lower bound of the encoded length. Shared references can make a small value encode to a huge text. */
  size = 0;
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  toJson(value: unknown, depth: number): unknown {
    this.#spend(typeof value === 'string' ? value.length + 2 : 1);
    switch (typeof value) {
      case 'string':
      case 'boolean':
        return value;
      case 'number':
        if (Object.is(value, -0)) return tagged('number', '-0');
        return Number.isFinite(value) ? value : tagged('number', String(value));
      case 'undefined':
        return { $: 'undefined' };
      case 'bigint':
        return this.#text('bigint', value.toString(16));
      case 'object':
        if (depth >= MAX_DEPTH) throw new Unstorable(`nested over ${MAX_DEPTH} deep`);
        return value === null ? null : this.#object(value, depth + 1);
      default:
        throw new Unstorable(`a ${typeof value}`);
    }
  }

  #object(value: object, depth: number): unknown {
    const prototype = Object.getPrototypeOf(value);
    if (Array.isArray(value) && Array.isArray(prototype)) return this.#list(value, value, depth);
    if (isPlainObject(value)) return this.#fields(value, depth);
    if (prototype === Date.prototype) return tagged('date', (value as Date).getTime());
    if (prototype === Set.prototype) return tagged('set', this.#list(value, [...(value as Set<unknown>)], depth));
    if (prototype === Map.prototype) return tagged('map', this.#entries(value as Map<unknown, unknown>, depth));
    if (prototype === Buffer.prototype) return this.#bytes('buffer', value as Buffer);
    if (prototype === Uint8Array.prototype) return this.#bytes('bytes', value as Uint8Array);
    if (prototype === ArrayBuffer.prototype) return this.#bytes('arraybuffer', new Uint8Array(value as ArrayBuffer));
    throw new Unstorable(`an instance of ${value.constructor?.name || 'a class'}`);
  }

  #list(from: object, items: readonly unknown[], depth: number): readonly unknown[] {
    let copy: unknown[] | undefined;
    for (let index = 0; index < items.length; index++) {
      const json = this.#child(from, index, items[index], depth);
      if (json === items[index]) continue;
      copy ??= items.slice();
      copy[index] = json;
    }
    return copy ?? items;
  }

  #fields(fields: Record<string, unknown>, depth: number): unknown {
    let copy: Record<string, unknown> | undefined;
    for (const name of Object.keys(fields)) {
      this.#spend(name.length + 3);
      const value = fields[name];
      const json = this.#child(fields, name, value, depth);
      if (json === value) continue;
      copy ??= { ...fields };
      copy[name] = json;
    }
    return Object.hasOwn(fields, '$') ? tagged('object', copy ?? fields) : (copy ?? fields);
  }

  #entries(map: Map<unknown, unknown>, depth: number): unknown[] {
    return Array.from(map, ([key, value]) => [
      this.#child(map, { key }, key, depth),
      this.#child(map, { key }, value, depth),
    ]);
  }

  #child(from: object, step: Step, value: unknown, depth: number): unknown {
    try {
      return this.toJson(value, depth);
    } catch (thrown) {
      if (thrown instanceof Unstorable) thrown.trail.unshift([from, step]);
      throw thrown;
    }
  }

  #bytes(kind: string, { buffer, byteOffset, length }: Uint8Array): unknown {
    this.#spend(length);
    return tagged(kind, Buffer.from(buffer, byteOffset, length).toString('base64'));
  }

  #text(kind: string, text: string): unknown {
    this.#spend(text.length);
    return tagged(kind, text);
  }

  #spend(size: number): void {
    this.size += size;
    if (this.size > this.#limit) throw OVER_LIMIT;
  }
}

function tagged(kind: string, content: unknown): unknown {
  return { $: kind, v: content };
}

/** Encodes a value in at most `limit` bytes. A `DurableError` names the part at fault, by a path that begins with `root`. */
export function encode(value: unknown, root: string, limit: number): string {
  // Many replies are numbers, and many calls have no arguments.
  if (Number.isSafeInteger(value) && value !== 0) return String(value);
  if (root === 'arguments' && (value as unknown[]).length === 0) return '[]';
  try {
    const text = JSON.stringify(new Walk(limit).toJson(value, 0));
    // A character takes at most three bytes, so most texts need not be measured.
    if (text.length * 3 <= limit || Buffer.byteLength(text) <= limit) return text;
  } catch (thrown) {
    if (thrown instanceof Unstorable) throw unstorable(root, thrown);
    if (thrown !== OVER_LIMIT) throw thrown;
  }
  const path = pathOf(root, stepsToLargest(value, limit));
  const part = path === root ? '' : `; its largest part is ${path}`;
  throw Object.assign(new DurableError('TOO_LARGE', `The ${root} would take over ${limit} bytes${part}`), { path });
}

function unstorable(root: string, { what, trail }: Unstorable): DurableError {
  const cycleAt = trail.findIndex(([from], index) => trail.findIndex(([other]) => other === from) < index);
  const path = pathOf(
    root,
    (cycleAt === -1 ? trail : trail.slice(0, cycleAt)).map(([, step]) => step),
  );
  const advice = 'Only plain objects, arrays, primitives, Date, Map, Set and bytes can be';
  const message = `${path} cannot be stored, because it is ${cycleAt === -1 ? what : 'a circular reference'}. ${advice}`;
  return Object.assign(new DurableError('UNSTORABLE', message), { path });
}

/** Descends for as long as one part makes up over half of the whole. */
function stepsToLargest(value: unknown, limit: number, depth = 0): Step[] {
  const whole = sizeOf(value, limit);
  let seen = 0;
  for (const [step, part] of depth < MAX_DEPTH ? partsOf(value) : []) {
    const size = sizeOf(part, limit);
    if (size > whole / 2) return [step, ...stepsToLargest(part, limit, depth + 1)];
    seen += size;
    if (seen > limit) break;
  }
  return [];
}

function sizeOf(value: unknown, limit: number): number {
  const walk = new Walk(limit);
  try {
    walk.toJson(value, 0);
  } catch {
    // The size so far is all that is needed.
  }
  return Math.min(walk.size, limit);
}

function partsOf(value: unknown): Iterable<[Step, unknown]> {
  if (value instanceof Map) return Array.from(value, ([key, part]) => [{ key }, part]);
  if (value instanceof Set) return [...value].entries();
  if (Array.isArray(value)) return value.entries();
  return isPlainObject(value) ? Object.entries(value) : [];
}

function pathOf(root: string, steps: readonly Step[]): string {
  const show = (value: unknown) => inspect(value, { depth: 0, maxStringLength: 64, breakLength: Infinity });
  const parts = steps.map((step) => {
    if (typeof step === 'object') return `.get(${show(step.key)})`;
    return typeof step === 'string' && /^[a-z_$][\w$]{0,63}$/i.test(step) ? `.${step}` : `[${show(step)}]`;
  });
  return root + parts.join('');
}

/** Throws if the text is not what `encode` gives. */
export function decode(text: string): unknown {
  if (text === '[]') return [];
  if (INTEGER.test(text)) return Number(text);
  const json = JSON.parse(text);
  return text.includes('"$":') ? revive(json) : json;
}

function revive(json: unknown): unknown {
  if (typeof json !== 'object' || json === null) return json;
  const { $: kind, v: content } = json as { $?: unknown; v?: unknown };
  if (kind === undefined) return reviveParts(json);
  if (kind === 'undefined') return undefined;
  if (kind === 'date' && (typeof content === 'number' || content === null)) return new Date(content ?? Number.NaN);
  if (kind === 'object' && isPlainObject(content)) return reviveParts(content);
  if (kind === 'set' && Array.isArray(content)) return new Set(reviveParts(content));
  if (kind === 'map' && Array.isArray(content)) return new Map(reviveParts(content));
  if (typeof content === 'string') {
    if (kind === 'number') return Number(content);
    if (kind === 'bigint') return content[0] === '-' ? -BigInt(`0x${content.slice(1)}`) : BigInt(`0x${content}`);
    if (kind === 'buffer') return Buffer.from(content, 'base64');
    if (kind === 'bytes') return new Uint8Array(Buffer.from(content, 'base64'));
    if (kind === 'arraybuffer') return new Uint8Array(Buffer.from(content, 'base64')).buffer;
  }
  throw new SyntaxError('It holds a value of an unknown kind');
}

function reviveParts<Parts extends object>(parts: Parts): Parts {
  const fields = parts as Record<string | number, unknown>;
  for (const name of Array.isArray(parts) ? parts.keys() : Object.keys(parts)) fields[name] = revive(fields[name]);
  return parts;
}
