import { startApplication } from 'remuda';
import { httpServer, route } from 'remuda/server';

async function receive(req) {
  let length = 0;
  for await (const part of req.parts()) for await (const data of part.body) length += data.length;
  req.replyJson(200, { length, peak: process.resourceUsage().maxRSS });
}

const web = httpServer({ host: '127.0.0.1', port: 0, routes: [route('/*', receive)] });
await startApplication({ children: [web] });
console.log(String(web.port));
