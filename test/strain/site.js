// The server under strain. Every limit has its default.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { decompress, httpServer, loop, route, websocket } from 'remuda/server';
import { z } from 'zod';

const KILOBYTE = 'x'.repeat(1024);

async function count(pieces) {
  let total = 0;
  for await (const _ of pieces) total++;
  return total;
}

const routes = [
  route('/*', (req) => req.reply(200, String(req.query.size + Object.keys(req.cookies).length))),
  route('/wait', (_req, self) => self.sleep(Infinity)),
  route('/read', (req) => count(req.body)),
  route('/json', (req) => req.json()),
  route('/strings', (req) => req.json(z.array(z.string()))),
  route('/form', (req) => req.form()),
  route('/parts', (req) => count(req.parts())),
  route('/unawaited', (req) => {
    req.streamReply(200);
    for (;;) req.streamBody(KILOBYTE);
  }),
  route('/mailbox', (_req, self) => {
    for (let sent = 0; self.pid.alive; sent++) self.pid.send(sent);
  }),
  route(
    '/feed',
    loop({ init: (_req, self) => void feed(self.pid), info: (_state, data, req) => req.streamEvents({ data }) }),
  ),
  route('/ws', websocket({ compress: true, frame: (_state, { data }, ws) => ws.send(String(data.length)) })),
];

/** A sender that outruns any client, and never waits. */
async function feed(pid) {
  for (; pid.alive; await nextTurn()) for (let sent = 0; sent < 100; sent++) pid.send(KILOBYTE);
}

export function site(options) {
  return httpServer({ host: '127.0.0.1', port: 0, routes, streamHandlers: [decompress()], ...options }).start();
}
