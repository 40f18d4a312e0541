import fastify from 'fastify';
import { HELLO, RESOURCES, receipt } from './work.js';

const app = fastify();
app.get('/hello', (_req, reply) => void reply.send(HELLO));
for (const path of RESOURCES)
  app.post(`${path}/:id`, (req, reply) => void reply.send(receipt(req.params.id, req.body)));
await app.listen({ host: '127.0.0.1', port: 0 });
console.log(String(app.server.address().port));
