import { DeliveryError, DurableError, NodeError, ProcessError, RemudaError, StoreError } from '../errors.js';
import { BaseProcess } from '../process/base-process.js';
import type { Process } from '../process/process.js';

// A message is sent as JSON. A value that JSON cannot represent becomes an object with its kind in the field `$` and
// its content in the field `v`.

const MAX_DEPTH = 100;

/** A pid on the wire: its node's address, its id there, its label, and whether it is known to have ended. */
export type PidTerm = readonly [address: string, id: number, label: string, hasEnded: boolean];

/** Encodes one message, up to a size limit. */
export class Encoder {
  /** The pids found in the message. */
  readonly pids: Process[] = [];
  readonly #termOf: (pid: Process) => PidTerm;
  readonly #limit: number;
  readonly #tooLarge: (limit: number) => NodeError;
  #length = 0;

  constructor(termOf: (pid: Process) => PidTerm, limit: number, tooLarge = messageTooLarge) {
    this.#termOf = termOf;
    this.#limit = limit;
    this.#tooLarge = tooLarge;
  }

  /** Throws a `NodeError`. */
  encode(value: unknown): string {
    const text = this.#write(value, 0);
    // A character takes at most three bytes, so most texts need not be measured.
    if (text.length * 3 > this.#limit && Buffer.byteLength(text) > this.#limit) throw this.#tooLarge(this.#limit);
    return text;
  }

  #write(value: unknown, depth: number): string {
    // The size is checked during encoding, because shared references can make a small value encode to a huge text.
    this.#length += 1 + (typeof value === 'string' || value instanceof Uint8Array ? value.length : 0);
    if (this.#length > this.#limit) throw this.#tooLarge(this.#limit);
    if (depth > MAX_DEPTH) throw unencodable(`a cycle, or anything nested over ${MAX_DEPTH} deep`);
    switch (typeof value) {
      case 'string':
      case 'boolean':
        return JSON.stringify(value);
      case 'number':
        return Object.is(value, -0) ? '-0' : Number.isFinite(value) ? String(value) : tagged('number', `"${value}"`);
      case 'bigint':
        return tagged('bigint', `"${value.toString(16)}"`);
      case 'undefined':
        return tagged('undefined', '0');
      case 'object':
        return value === null ? 'null' : this.#writeObject(value, depth + 1);
      default:
        throw unencodable(`a ${typeof value}`);
    }
  }

  #writeObject(value: object, depth: number): string {
    if (Array.isArray(value)) {
      let text = '';
      for (const item of value) text += (text && ',') + this.#write(item, depth);
      return `[${text}]`;
    }
    const prototype = Object.getPrototypeOf(value);
    if (prototype === null || Object.getPrototypeOf(prototype) === null) {
      let text = '';
      for (const [key, item] of Object.entries(value))
        text += `${text && ','}${this.#write(key, depth)}:${this.#write(item, depth)}`;
      return Object.hasOwn(value, '$') ? tagged('object', `{${text}}`) : `{${text}}`;
    }
    if (value instanceof BaseProcess) {
      this.pids.push(value);
      return tagged('pid', JSON.stringify(this.#termOf(value)));
    }
    if (value instanceof Uint8Array)
      return tagged(Buffer.isBuffer(value) ? 'buffer' : 'bytes', `"${Buffer.from(value).toString('base64')}"`);
    if (value instanceof Date) return tagged('date', `["${value.getTime()}"]`);
    if (value instanceof Map || value instanceof Set)
      return tagged(value instanceof Map ? 'map' : 'set', this.#writeObject([...value], depth));
    if (!(value instanceof Error)) throw unencodable(`an instance of ${value.constructor?.name ?? 'a class'}`);
    const { name, message, stack, code } = value as NodeJS.ErrnoException;
    return tagged(
      'error',
      this.#writeObject(
        [name, message, stack, code, ...(value instanceof RemudaError ? [fieldsOf(value)] : [])],
        depth,
      ),
    );
  }
}

function messageTooLarge(limit: number): NodeError {
  return new NodeError('TOO_LARGE', `A message to another node holds at most ${limit} bytes; send it in parts`);
}

/** The further fields of Remuda's own errors, which decide how a request that meets one is answered. */
function fieldsOf(source: object, error = source): object {
  const names = error instanceof DurableError ? ['path'] : ['status', 'headers', 'isOverload'];
  const entries = Object.entries(source).filter(([key]) => names.includes(key));
  return Object.fromEntries(entries.map(([key, value]) => [key, key === 'headers' ? { ...value } : value]));
}

function tagged(kind: string, text: string): string {
  return `{"$":"${kind}","v":${text}}`;
}

function unencodable(what: string): NodeError {
  return new NodeError('UNENCODABLE', `Only data and pids travel to another node, and this holds ${what}`);
}

/** Rebuilds a message, in place, from the result of `JSON.parse`. Throws if the message is malformed. */
export function revive(term: unknown, pidOf: (term: unknown) => Process, depth = 0): unknown {
  if (typeof term !== 'object' || term === null) return term;
  if (depth > MAX_DEPTH + 1) throw new TypeError('It is nested too deeply');
  const kind = (term as { $?: unknown }).$;
  const content = kind === undefined ? term : (term as { v?: unknown }).v;
  if (kind === 'pid') return pidOf(content);
  if (typeof content === 'object' && content !== null) {
    const fields = content as Record<string, unknown>;
    for (const key of Object.keys(fields)) fields[key] = revive(fields[key], pidOf, depth + 1);
  }
  return kind === undefined || kind === 'object' ? content : build(kind, content);
}

function build(kind: unknown, content: unknown): unknown {
  if (kind === 'undefined') return undefined;
  if (typeof content === 'string') {
    if (kind === 'number') return Number(content);
    if (kind === 'bigint') return content[0] === '-' ? -BigInt(`0x${content.slice(1)}`) : BigInt(`0x${content}`);
    if (kind === 'buffer') return Buffer.from(content, 'base64');
    if (kind === 'bytes') return new Uint8Array(Buffer.from(content, 'base64'));
  }
  if (Array.isArray(content)) {
    if (kind === 'date') return new Date(Number(content[0]));
    if (kind === 'map') return new Map(content);
    if (kind === 'set') return new Set(content);
    if (kind === 'error') return errorOf(content);
  }
  throw new TypeError('It holds a value of an unknown kind');
}

/** The runtime's own errors keep their class, so that `instanceof` works as it does on one node. */
function errorOf([name, message, stack, code, fields]: unknown[]): Error {
  const Own = [ProcessError, NodeError, DeliveryError, DurableError, StoreError].find((each) => each.name === name);
  // Only Remuda's errors and their subclasses are sent with fields.
  const Known = Own ?? (fields === undefined ? undefined : RemudaError<never>);
  const error = Known ? new Known(code as never, String(message)) : new Error(String(message));
  return Object.assign(error, fieldsOf(Object(fields), error), { name, stack }, code === undefined ? {} : { code });
}
