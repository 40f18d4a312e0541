// curl http://127.0.0.1:8080/hello/world
import { startApplication } from 'remuda';
import { httpServer, route } from 'remuda/server';

const web = httpServer({
  host: '127.0.0.1',
  port: Number(process.env.PORT ?? 8080),
  routes: [route('GET /hello/:name', (req) => req.reply(200, `Hello ${req.params.name}`))],
});
await startApplication({ children: [web] });
console.log(`listening on http://127.0.0.1:${web.port}`);
