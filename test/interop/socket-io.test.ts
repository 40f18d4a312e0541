import { io } from 'socket.io-client';
import { expect, onTestFinished, test } from 'vitest';
import { eventually } from '../support/processes.js';
import { listening, node } from '../support/program.js';

test.each([[['websocket']], [['polling']], [['polling', 'websocket']]])(
  'over %j, the socket.io example acknowledges each event that it handles during a SIGTERM',
  async (transports) => {
    const server = await listening(node(['dist/examples/socket-io.js']));
    const acknowledged = [];
    let lastId = 0;
    const disconnections = Array.from({ length: 4 }, () => {
      const client = io(server.url, { transports, forceNew: true });
      onTestFinished(() => void client.close());
      const order = () => client.emit('order', ++lastId, ({ id }) => acknowledged.push(id) < 10_000 && order());
      for (let n = 0; n < 5; n++) order();
      return new Promise((resolve) => client.once('disconnect', () => resolve(client.active)));
    });
    await eventually(() => acknowledged.length).toBeGreaterThan(60);
    server.child.kill('SIGTERM');
    const willReconnect = await Promise.all(disconnections);
    const { code, stdout, stderr } = await server.exited;
    expect([code, stderr, willReconnect]).toEqual([0, '', Array(4).fill(true)]);
    expect(acknowledged.sort()).toEqual(
      stdout
        .match(/(?<=handled )\d+/g)
        .map(Number)
        .sort(),
    );
  },
);
