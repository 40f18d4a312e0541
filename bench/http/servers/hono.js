// One Hono application, on `@hono/node-server` or, with `--remuda`, as a route's handler.
import { Hono } from 'hono';
import { HELLO, RESOURCES, receipt } from './work.js';

const app = new Hono().get('/hello', (c) => c.text(HELLO));
for (const path of RESOURCES)
  app.post(`${path}/:id`, async (c) => c.json(receipt(c.req.param('id'), await c.req.json())));

if (process.argv.includes('--remuda')) {
  const { startApplication } = await import('remuda');
  const { fetchHandler, httpServer, route } = await import('remuda/server');
  const handler = fetchHandler(app.fetch, { lightweight: process.argv.includes('--lightweight') });
  const web = httpServer({ host: '127.0.0.1', port: 0, routes: [route('/*', handler)] });
  await startApplication({ children: [web] });
  console.log(String(web.port));
} else {
  const { serve } = await import('@hono/node-server');
  const serverOptions = { keepAliveTimeout: 75_000 };
  serve({ fetch: app.fetch, hostname: '127.0.0.1', port: 0, serverOptions }, ({ port }) => console.log(String(port)));
}
