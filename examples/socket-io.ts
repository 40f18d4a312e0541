// socket.io on Remuda. On SIGTERM every event that was handled is acknowledged, and the clients then reconnect.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { startApplication } from 'remuda';
import { listener } from 'remuda/listener';
import { nodeHttp } from 'remuda/server';
import { Server, type Socket } from 'socket.io';

const inHand = new Set<Promise<unknown>>();
const connections = new Set<Socket['conn']>();
let isStopping = false;

const server = createServer();
const io = new Server(server, { allowRequest: (_req, allow) => allow(null, !isStopping) });

/** Handles an event, and acknowledges it with the result. One that comes during the stop is left for a retry. */
function handle<T>(socket: Socket, event: string, work: (data: T) => Promise<unknown>): void {
  socket.on(event, (data: T, acknowledge: unknown) => {
    if (isStopping || typeof acknowledge !== 'function') return;
    const done = work(data)
      .catch(() => ({ error: 'failed' }))
      .then((result) => acknowledge(result))
      .finally(() => inHand.delete(done));
    inHand.add(done);
  });
}

/** A client that polls needs the port for its last acknowledgements, so this runs before the drain. */
async function finishSockets(): Promise<void> {
  isStopping = true;
  await Promise.allSettled(inHand);
  // Unlike `io.close()`, this sends what is queued first. Unlike `socket.disconnect()`, it makes the client reconnect.
  const closed = [...connections].map((connection) => {
    const closing = once(connection, 'close');
    connection.close();
    return closing;
  });
  await Promise.all(closed);
}

io.engine.on('connection', (connection: Socket['conn']) => {
  connections.add(connection);
  connection.once('close', () => connections.delete(connection));
});

io.on('connection', (socket) => {
  handle(socket, 'order', async (id: number) => {
    await sleep(50);
    console.log(`handled ${id}`);
    return { id };
  });
});

const web = listener({ host: '127.0.0.1', port: Number(process.env.PORT ?? 8080), protocol: nodeHttp(server) });
await startApplication({
  children: [web],
  beforeStop: () => Promise.race([finishSockets(), sleep(10_000, undefined, { ref: false })]),
});
console.log(`listening on ${web.port}`);
