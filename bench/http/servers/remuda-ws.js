import { group, startApplication } from 'remuda';
import { httpServer, route, websocket } from 'remuda/server';
import { reportMemory } from '../../memory.js';

const listeners = group('listeners');
const routes = [
  route('/echo', websocket({ frame: (_state, { data }, ws) => ws.send(data) })),
  route('/memory', websocket({ init: (_req, ws) => ws.send(reportMemory()) })),
  route('/listen', websocket({ init: (_req, _ws, self) => listeners.join(self.pid) })),
  route('/speak', websocket({ frame: (_state, { data }) => listeners.broadcast(data) })),
];
const web = httpServer({ host: '127.0.0.1', port: 0, routes });
await startApplication({ children: [web] });
console.log(String(web.port));
