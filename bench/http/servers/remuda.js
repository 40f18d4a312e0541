import { startApplication } from 'remuda';
import { httpServer, route } from 'remuda/server';
import { reportMemory } from '../../memory.js';
import { BLOCK, BLOCKS, HELLO, RESOURCES, receipt, tls } from './work.js';

const routes = [
  route('GET /hello', (req) => req.reply(200, { 'content-type': 'text/plain' }, HELLO)),
  RESOURCES.map((path) =>
    route(`POST ${path}/:id`, async (req) => req.replyJson(200, receipt(req.params.id, await req.json()))),
  ),
  route('GET /down', async (req) => {
    req.streamReply(200, { 'content-length': BLOCK.length * BLOCKS });
    for (let sent = 0; sent < BLOCKS; sent++) await req.streamBody(BLOCK);
  }),
  route('PUT /up', async (req) => {
    let length = 0;
    for await (const data of req.body) length += data.length;
    req.reply(200, String(length));
  }),
  route('GET /memory', (req) => req.reply(200, reportMemory())),
];
const web = httpServer({ host: '127.0.0.1', port: 0, tls, routes });
await startApplication({ children: [web], containStrayErrors: !process.argv.includes('--no-containment') });
console.log(String(web.port));
