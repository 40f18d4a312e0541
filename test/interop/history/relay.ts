import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { listening } from '../../support/peers.js';

/**
 * A TCP proxy to a port on loopback. While a direction is held, its bytes wait and nothing tells either end, as in a
 * partition. `onData` sees what the client sends, before it is passed on.
 */
export async function relay(target: number, onData = (_data: Buffer) => {}) {
  const ends = { requests: new Set(), replies: new Set() };
  const held = new Set();
  function carry(from, to, direction) {
    ends[direction].add(from);
    from.on('data', (data) => {
      if (direction === 'requests') onData(data);
      to.write(data);
    });
    from.on('error', () => {}).on('close', () => ends[direction].delete(from) && to.end());
    if (held.has(direction)) from.pause();
  }
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: target, host: '127.0.0.1', noDelay: true });
    carry(client, upstream, 'requests');
    carry(upstream, client, 'replies');
  });
  const { port } = await listening(server);
  onTestFinished(() => {
    for (const socket of [...ends.requests, ...ends.replies]) socket.destroy();
  });
  return {
    port,
    hold(directions = ['requests', 'replies']) {
      for (const direction of directions) {
        held.add(direction);
        for (const socket of ends[direction]) socket.pause();
      }
    },
    resume() {
      held.clear();
      for (const socket of [...ends.requests, ...ends.replies]) socket.resume();
    },
  };
}
