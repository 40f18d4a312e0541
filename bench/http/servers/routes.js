import { startApplication } from 'remuda';
import { httpServer, route } from 'remuda/server';

const answer = (req) => req.reply(200, req.params.id);
const routes = Array.from({ length: Number(process.argv[2]) }, (_, n) => route(`GET /r${n}/items/:id`, answer));
const web = httpServer({ host: '127.0.0.1', port: 0, routes: routes.reverse() });
await startApplication({ children: [web] });
console.log(String(web.port));
