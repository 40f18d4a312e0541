// From Node 24, an async context is a frame: a `Map` from each `AsyncLocalStorage` to its store. Entering a store copies
// that map, which takes longer than the rest of a turn. A `TurnFrame` answers as the copy would, and is one small object.
// Frames are not a documented part of Node, so `findFrames` tries one before any is used.

import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { Process } from './process.js';

/** What Node asks of a frame. */
interface Frame extends Iterable<[object, unknown]> {
  has(storage: object): boolean;
  get(storage: object): unknown;
  disable(storage: object): void;
}

/** The frame `outer`, except that the store of `storage` is this object, which stands for one turn of `process`. */
class TurnFrame implements Frame {
  readonly process: Process;
  readonly #storage: object;
  readonly #outer: Frame | undefined;

  constructor(outer: Frame | undefined, storage: object, process: Process) {
    this.process = process;
    this.#storage = storage;
    this.#outer = outer instanceof TurnFrame ? outer.#outer : outer;
  }

  has(storage: object): boolean {
    return storage === this.#storage || this.#outer?.has(storage) === true;
  }

  get(storage: object): unknown {
    return storage === this.#storage ? this : this.#outer?.get(storage);
  }

  disable(storage: object): void {
    this.#outer?.disable(storage);
  }

  [Symbol.iterator](): Iterator<[object, unknown]> {
    const own: [object, unknown] = [this.#storage, this];
    return (this.#outer === undefined ? [own] : [...this.#outer, own]).values();
  }
}

/** The static side of Node's class of frames. */
export interface Frames {
  current(): Frame | undefined;
  set(frame: Frame | undefined): void;
}

/** Runs `step` in a new turn of `process`. The stores that it enters do not outlast it. */
export function inTurnFrame<P extends Process, R>(
  frames: Frames,
  storage: object,
  process: P,
  step: (process: P) => R,
): R {
  const outer = frames.current();
  frames.set(new TurnFrame(outer, storage, process));
  try {
    return step(process);
  } finally {
    frames.set(outer);
  }
}

/** Undefined if this runtime has no frames, or cannot use a `TurnFrame`. */
export function findFrames(): Frames | undefined {
  const storages = [new AsyncLocalStorage(), new AsyncLocalStorage(), new AsyncLocalStorage()] as const;
  try {
    return new AsyncResource('Remuda').runInAsyncScope(() => tryFrames(...storages));
  } catch {
    return undefined;
  } finally {
    for (const storage of storages) storage.disable();
  }
}

/** Checks that the stores entered outside and inside a `TurnFrame` behave as they do with a frame of Node's own. */
function tryFrames(
  outer: AsyncLocalStorage<unknown>,
  own: AsyncLocalStorage<unknown>,
  inner: AsyncLocalStorage<unknown>,
): Frames | undefined {
  outer.enterWith('outer');
  const resource = new AsyncResource('Remuda');
  const key = Object.getOwnPropertySymbols(resource).find(({ description }) => description === 'context_frame');
  const frames: Frames | undefined = key && Reflect.get(resource, key)?.constructor;
  if (frames === undefined) return undefined;
  const sees = (store: unknown) =>
    outer.getStore() === 'outer' && own.getStore() instanceof TurnFrame && inner.getStore() === store;
  const inTurn = inTurnFrame(
    frames,
    own,
    {} as Process,
    () => sees(undefined) && inner.run(1, sees, 1) && AsyncResource.bind(sees),
  );
  return inTurn !== false && inTurn(undefined) && own.getStore() === undefined ? frames : undefined;
}
