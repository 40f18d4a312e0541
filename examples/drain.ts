// Drains a server that has two requests in hand: one finishes, and one never would and is named in the report.
import { isDown, spawn } from 'remuda';
import { httpServer, route } from 'remuda/server';

const web = await httpServer({
  host: '127.0.0.1',
  port: 0,
  routes: [
    route('GET /slow', async (req, self) => {
      await self.sleep(200);
      req.reply(200, 'finished');
    }),
    route('GET /stuck', (_req, self) => self.sleep(Infinity)),
  ],
}).start();

const outcomes = ['/slow', '/stuck'].map((path) =>
  fetch(`http://127.0.0.1:${web.port}${path}`).then(
    async (response) => `${path}: ${await response.text()}`,
    () => `${path}: cut`,
  ),
);
await web.waitForConnections('==', 2);

// Connections are processes, so they can be monitored like any other.
const watcher = spawn(async (self) => {
  for (const _ of web.connections().map((pid) => self.monitor(pid))) {
    const { pid, reason } = await self.receive({ match: isDown });
    console.log(`${pid} ended: ${reason.kind}`);
  }
});

const report = await web.drain({ timeout: 1500 });
await watcher.exited;
console.log((await Promise.all(outcomes)).join('\n'));
console.log(report);
