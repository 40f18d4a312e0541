// One Express application, on `node:http` or, with `--remuda`, as a route's handler.
import { createServer } from 'node:http';
import express from 'express';
import { HELLO, RESOURCES, receipt } from './work.js';

const app = express();
const json = express.json();
app.get('/hello', (_req, res) => void res.type('text').send(HELLO));
for (const path of RESOURCES)
  app.post(`${path}/:id`, json, (req, res) => void res.json(receipt(req.params.id, req.body)));

if (process.argv.includes('--remuda')) {
  const { startApplication } = await import('remuda');
  const { httpServer, nodeHandler, route } = await import('remuda/server');
  const web = httpServer({ host: '127.0.0.1', port: 0, routes: [route('/*', nodeHandler(app))] });
  await startApplication({ children: [web] });
  console.log(String(web.port));
} else {
  const server = createServer({ keepAliveTimeout: 75_000 }, app);
  server.listen(0, '127.0.0.1', () => console.log(String(server.address().port)));
}
