// What passes between a pool and its threads. This file runs in both, so it imports nothing of the runtime.
import { listBuffers, restoreBuffers } from './buffers.js';

/** A job, or, without a name, a request for the names of the module's jobs. */
export interface ThreadRequest {
  readonly module: string;
  readonly name: string | undefined;
  readonly args: readonly unknown[];
}

export type ThreadReply =
  { readonly ok: true; readonly value: unknown } | { readonly ok: false; readonly thrown: Thrown };

/** A thrown value in a form that survives structured cloning, which drops an error's name, code and other fields. */
export type Thrown =
  | { readonly isError: false; readonly value: unknown }
  | {
      readonly isError: true;
      readonly name: string;
      readonly message: string;
      readonly stack: string | undefined;
      readonly fields: [name: string, value: Thrown, enumerable: boolean][];
    };

/** Limits the depth of a chain of causes, which can be circular. */
const MAX_DEPTH = 8;

export function pack(thrown: unknown, depth = 0): Thrown {
  if (!(thrown instanceof Error) || depth === MAX_DEPTH) return { isError: false, value: cloneable(thrown) };
  const enumerable = Object.keys(thrown);
  // Some errors have their code on the prototype, and a cause is not enumerable.
  const names = new Set([...enumerable, ...['code', 'cause', 'errors'].filter((name) => name in thrown)]);
  return {
    isError: true,
    name: String(thrown.name),
    message: String(thrown.message),
    stack: thrown.stack,
    fields: [...names].map((name) => [name, pack(Reflect.get(thrown, name), depth + 1), enumerable.includes(name)]),
  };
}

function cloneable(value: unknown): unknown {
  try {
    return restoreBuffers(structuredClone(listBuffers(value)));
  } catch {
    return `[an uncloneable ${typeof value}]`;
  }
}

const BUILT_IN = new Map<string, ErrorConstructor>(
  [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError].map((kind) => [kind.name, kind]),
);

export function unpack(thrown: Thrown): unknown {
  if (!thrown.isError) return thrown.value;
  const error = new (BUILT_IN.get(thrown.name) ?? Error)(thrown.message);
  const define = (name: string, value: unknown, enumerable: boolean) =>
    Object.defineProperty(error, name, { value, enumerable, writable: true, configurable: true });
  define('name', thrown.name, false);
  define('stack', thrown.stack, false);
  for (const [name, value, enumerable] of thrown.fields) define(name, unpack(value), enumerable);
  return error;
}
