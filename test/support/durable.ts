// Durable actors on a store in memory, whose operations a test can hold up.
import { durableActors, memoryStore } from 'remuda/durable';
import { MemoryBackend } from '../../runtime/durable/stores/memory-backend.js';
import { StoreHandle } from '../../runtime/durable/stores/store.js';
import { gate, running } from './processes.js';

/** A store on `backend`. Each operation named in `hooks` is replaced by `(run, ...args)`, where `run` is the real one. */
export async function hookedStore(backend = new MemoryBackend()) {
  const hooks = {};
  const hooked = new Proxy(backend, {
    get: (target, name) =>
      target[name] && ((...args) => (hooks[name] ?? ((run) => run()))(() => target[name](...args), ...args)),
  });
  const store = await running(new StoreHandle('store', () => ({ shutdown: 5000, open: async () => hooked })));
  /** Holds the next call of an operation back until `release`. */
  function hold(name) {
    const [reached, released] = [gate(), gate()];
    hooks[name] = async (run, ...args) => {
      delete hooks[name];
      reached.open(args);
      await released;
      return run();
    };
    return { reached, release: released.open };
  }
  return Object.assign(store, { backend, hooks, hold });
}

/** Starts durable counters. `do` runs whatever function `run` was last given, so that a test can write a turn in place. */
export async function counters({ store, calls, ...options } = {}) {
  store ??= await running(memoryStore());
  const turns = [];
  const actors = await running(
    durableActors({
      type: 'counter',
      store,
      initial: () => ({ value: 0 }),
      calls: {
        add(turn, amount = 1) {
          turn.state.value += amount;
          turn.emit(turn.state.value);
          return turn.state.value;
        },
        get: (turn) => turn.state.value,
        do: (turn, index) => turns[index](turn),
        ...calls,
      },
      ...options,
    }),
  );
  const run = (key, handler, callOptions = {}) => actors.of(key).callWith(callOptions, 'do', turns.push(handler) - 1);
  return { store, actors, run, a: actors.of('a'), b: actors.of('b') };
}

export async function take(iterable, count = Infinity) {
  const items = [];
  for await (const item of iterable) if (items.push(item) === count) break;
  return items;
}

/** Stops the actors and starts them again, so that all they know comes from the store. */
export async function reload(actors) {
  await actors.stop();
  await actors.start();
}

export const failure = (promise) =>
  promise.then(
    (value) => ({ value }),
    (error) => error,
  );

/** The live processes below `pid` that have this label. */
export function labelled(pid, label) {
  return pid.children().flatMap((child) => (child.label === label ? child : labelled(child, label)));
}
