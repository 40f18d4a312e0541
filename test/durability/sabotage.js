// Ways to break the contract on purpose. Each replaces some methods of a store's backend, in the program under test.
import { setTimeout as sleep } from 'node:timers/promises';

/** How far the disk is behind the replies when nothing waits for it, in milliseconds. */
const LAG = 100;

const SABOTAGES = {
  /** A write builds on whatever revision the store has, so none is ever stale. */
  'the version check': (backend) => ({
    async commit(writes) {
      const rebased = async (write) => ({ ...write, base: (await backend.load(write))?.row.revision ?? 0 });
      for (let left = writes; left.length > 0; ) {
        const results = await backend.commit(await Promise.all(left.map(rebased)));
        left = left.filter((_, index) => !results[index]);
      }
      return writes.map(() => true);
    },
  }),

  /** Commits are reported at once, and made later in their order. An actor's reads wait for them, so only a crash shows it. */
  'the wait for the commit'(backend) {
    let written = Promise.resolve();
    const afterWrites =
      (name) =>
      (...args) =>
        written.then(() => backend[name](...args));
    return {
      async commit(writes) {
        written = Promise.all([written, sleep(LAG)]).then(() => backend.commit(writes).catch(() => {}));
        return writes.map(() => true);
      },
      load: afterWrites('load'),
      inbox: afterWrites('inbox'),
      receipts: afterWrites('receipts'),
    };
  },

  /** The store remembers no call. */
  'the call ids': () => ({ receipts: async () => [] }),
};

export function sabotage(store, name) {
  const use = store.use.bind(store);
  let broken;
  function brokenFor(backend) {
    const methods = SABOTAGES[name](backend);
    return new Proxy(backend, { get: (_, method) => methods[method] ?? backend[method].bind(backend) });
  }
  store.use = (operation) =>
    use((backend) => {
      broken ??= brokenFor(backend);
      return operation(broken);
    });
}
