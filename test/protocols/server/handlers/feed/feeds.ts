import { durableActors, memoryStore, StoreError } from 'remuda/durable';
import { gate, running } from '../../../../support/processes.js';

/** A real durable actor, whose state holds a secret and whose events are whatever it is given. */
export async function journal(options = {}) {
  const store = await running(memoryStore());
  const journals = durableActors({
    type: 'journal',
    store,
    initial: () => ({ count: 0, secret: 'hidden' }),
    calls: {
      add(turn, ...events) {
        for (const event of events) turn.state.count = turn.emit(event);
      },
    },
    ...options,
  });
  return Object.assign((await running(journals)).of('a'), { stop: () => journals.stop() });
}

/** A feed of `length` events that are all `event`. It counts how many have been read, and notes when its reader goes. */
export function longFeed(length, event) {
  const feed = {
    read: 0,
    left: gate(),
    snapshot: () => Promise.reject(new Error('No snapshot is expected')),
    async *events({ after = 0, signal }) {
      try {
        for (let seq = after + 1; seq <= length; seq++) {
          feed.read++;
          yield { seq, event };
        }
        if (!signal.aborted) await new Promise((resolve) => signal.addEventListener('abort', resolve));
        signal.throwIfAborted();
      } finally {
        feed.left.open();
      }
    },
  };
  return feed;
}

export const unavailable = () => new StoreError('STORE_UNAVAILABLE', 'The test has taken the store down');

/** `feed`, except that a read fails whenever `shouldFail` says so. */
export function failing(feed, shouldFail) {
  return {
    snapshot: () => (shouldFail() ? Promise.reject(unavailable()) : feed.snapshot()),
    async *events(options) {
      for await (const each of feed.events(options)) {
        if (shouldFail()) throw unavailable();
        yield each;
      }
    },
  };
}

/** Resolves with what `read` gives once that has stopped growing for a hundred turns of the event loop. */
export async function levelledOff(read) {
  for (let last = -1; last !== read(); ) {
    last = read();
    for (let turn = 0; turn < 100; turn++) await new Promise((resolve) => setTimeout(resolve));
  }
  return read();
}

/** Reads an event stream. `next` gives the next block that is more than a comment, or undefined at the end. */
export function eventsOf(client, path = '/', headers = {}) {
  const exchange = client.open(`GET ${path}`, { accept: 'text/event-stream', ...headers }, false);
  exchange.out.end();
  let [blocks, index, rest] = [[], 0, ''];
  async function block() {
    while (index === blocks.length) {
      const piece = await exchange.read();
      if (piece === undefined) return undefined;
      [blocks, index] = [(rest + piece).split('\n\n'), 0];
      rest = blocks.pop();
    }
    return blocks[index++];
  }
  async function next() {
    let text = await block();
    while (/^:.*$/.test(text)) text = await block();
    return text;
  }
  return { ...exchange, block, next };
}
