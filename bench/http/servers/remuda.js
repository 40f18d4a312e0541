import { startApplication } from 'remuda';
import { httpServer, route } from 'remuda/server';

const web = httpServer({
  host: '127.0.0.1',
  port: 0,
  routes: [route('GET /hello', (req) => req.reply(200, { 'content-type': 'text/plain' }, 'Hello world!'))],
});
await startApplication({ children: [web], containStrayErrors: !process.argv.includes('--no-containment') });
console.log(String(web.port));
