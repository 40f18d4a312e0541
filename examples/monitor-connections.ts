// A process that monitors every connection of a server, and tells how each ended.
import { type Down, startApplication, worker } from 'remuda';
import type { NewConnection } from 'remuda/listener';
import { httpServer, route } from 'remuda/server';

const web = httpServer({
  host: '127.0.0.1',
  port: Number(process.env.PORT ?? 8080),
  routes: [route('GET /', (req) => req.reply(200, 'Hello')), route('GET /kill', (req) => req.connection.kill())],
});

const monitor = worker<NewConnection | Down>({
  id: 'monitor',
  async run(self) {
    // Those that are there already matter after a restart of this worker.
    for (const pid of web.watchConnections(self.pid)) self.monitor(pid);
    for (;;) {
      const message = await self.receive();
      if (message.type === 'connection') self.monitor(message.pid);
      console.log(message.type === 'DOWN' ? `${message.pid} ended: ${message.reason.kind}` : `${message.pid} began`);
    }
  },
});

await startApplication({ children: [monitor, web] });
console.log(`listening on http://127.0.0.1:${web.port}`);
