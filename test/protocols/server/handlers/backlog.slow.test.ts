import { group } from 'remuda';
import { websocket } from 'remuda/server';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { eventsOn } from '../../../support/logs.js';
import { eventually, gate } from '../../../support/processes.js';
import { serve } from '../../../support/servers.js';
import { wsClient } from '../../../support/websocket.js';

test('of 20 clients of a broadcast, the one that never reads is closed and the others get everything in order', async () => {
  const COUNT = 20_000;
  const [room, events] = [group('twenty'), eventsOn('backlog:overflow')];
  const server = await serve(websocket({ init: (_req, _ws, self) => room.join(self.pid) }));
  (await wsClient(server, 'HTTP/1.1')).socket.pause();
  const readers = Array.from({ length: 19 }, () => {
    const [socket, done] = [new WebSocket(`ws://127.0.0.1:${server.port}`), gate()];
    onTestFinished(() => socket.terminate());
    let next = 0;
    socket.on('message', (data) => (Number(data.subarray(0, 9)) !== next++ || next === COUNT) && done.open(next));
    return done;
  });
  await eventually(() => room.size).toBe(20);
  for (let n = 0; n < COUNT; n++) await room.broadcast(String(n).padEnd(1024));
  expect([await Promise.all(readers), events.length]).toEqual([Array(19).fill(COUNT), 1]);
}, 120_000);
