// The demo's chat as one room across machines. Start `nats-server -js`, then in two terminals:
//   NAME=a PORT=8080 node dist/examples/nats-chat.js
//   NAME=b PORT=8081 node dist/examples/nats-chat.js
// Stop the node that has the room, and the other takes it over.
import { startApplication } from 'remuda';
import { natsNode } from 'remuda/nats';
import { observable } from 'remuda/observer';
import { httpServer } from 'remuda/server';
import { chatExposures, chatTree } from './demo/chat.js';
import { demoRoutes } from './demo/routes.js';

const { NAME = 'a', NATS = '127.0.0.1:4222', PORT } = process.env;

const node = natsNode({ name: NAME, connection: { servers: NATS }, expose: chatExposures });
const routes = demoRoutes((): number => web.connectionCount, undefined);
const web = httpServer({ host: '127.0.0.1', port: Number(PORT || 8080), routes });

await startApplication({ children: [node, observable(), chatTree(node), web] });
console.log(`listening on http://127.0.0.1:${web.port}`);
