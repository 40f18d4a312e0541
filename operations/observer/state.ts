import { inspect, types } from 'node:util';
import type { Process } from '../../runtime/internal.js';
import { ActorProcess, pidSchema } from '../../runtime/internal.js';
import { clip } from './text.js';

/** The value of a field with such a name is never shown, whatever the actor's `formatState` gives. */
const SECRET = /pass(?:word|wd|phrase)|secret|token|credential|authorization|cookie|(?:api|private|access)[-_]?key/i;

const MAX_DEPTH = 5;
const MAX_ENTRIES = 30;
const MAX_VALUES = 500;
const MAX_LENGTH = 8000;

/** Text that stands in a value's place, and is shown without quotes. */
function note(text: string): object {
  return { [inspect.custom]: () => text };
}

/** An actor's state as text of bounded size, with secrets hidden. Undefined if the process has no state. */
export function stateText(process: Process): string | undefined {
  const behaviour = process instanceof ActorProcess && process.hasStarted ? process.behaviour : undefined;
  if (behaviour?.formatState === undefined) return undefined;
  try {
    return clip(inspect(new Copier().copy(behaviour.formatState(), 0), { depth: null }), MAX_LENGTH);
  } catch {
    // The error's message might quote the state.
    return 'The state could not be formatted';
  }
}

/** Copies the first part of a value. It runs no getter and enters no proxy, so that looking changes nothing. */
class Copier {
  #values = 0;

  copy(value: unknown, depth: number): unknown {
    if (typeof value === 'string') return clip(value);
    if (typeof value !== 'object' || value === null) return typeof value === 'function' ? note('[function]') : value;
    if (types.isProxy(value)) return note('[proxy]');
    if (types.isDate(value)) return new Date(value);
    if (pidSchema.safeParse(value).success) return note(String(value));
    if (ArrayBuffer.isView(value)) return note(`[${value.byteLength} bytes]`);
    if (depth === MAX_DEPTH || ++this.#values > MAX_VALUES) return note('…');
    const field = (key: unknown, each: unknown) =>
      typeof key === 'string' && SECRET.test(key) ? note('[hidden]') : this.copy(each, depth + 1);
    if (types.isMap(value))
      return new Map(
        some<[unknown, unknown], [unknown, unknown]>(
          value,
          ([key, each]) => [this.copy(key, depth + 1), field(key, each)],
          ['…', note('more')],
        ),
      );
    if (types.isSet(value) || Array.isArray(value))
      return some(value, (each) => field(undefined, each), note('… more'));
    const entries = some(
      Object.keys(value),
      (key): [string, unknown] => {
        const { get, value: each } = Object.getOwnPropertyDescriptor(value, key) as PropertyDescriptor;
        return [clip(key), get === undefined ? field(key, each) : note('[getter]')];
      },
      ['…', note('more')],
    );
    return Object.fromEntries(entries);
  }
}

/** Maps the first items of `all`, and ends with `more` if there are others. */
function some<T, R>(all: Iterable<T>, map: (item: T) => R, more: R): R[] {
  const mapped: R[] = [];
  for (const item of all) {
    if (mapped.length === MAX_ENTRIES) return [...mapped, more];
    mapped.push(map(item));
  }
  return mapped;
}
