import { opened } from './peers.js';

/** Opens a page's stream, and returns the function that gives its next snapshot. */
export function follow(server, view = {}) {
  const connection = opened(server);
  const events = connection
    .events(`/?view=${encodeURIComponent(JSON.stringify(view))}`, { retry: 0 })
    [Symbol.asyncIterator]();
  return async () => JSON.parse((await events.next()).value.data);
}
