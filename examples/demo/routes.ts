import { processCount } from 'remuda';
import { observer } from 'remuda/observer';
import {
  type Handler,
  HttpError,
  type HttpRequest,
  loop,
  type Routes,
  route,
  staticFiles,
  websocket,
} from 'remuda/server';
import { audience, chat, type History, killRoom, roomStatus } from './chat.js';
import { type Counters, counterRoutes } from './counters.js';
import { page } from './page.js';

const TEXT = { 'content-type': 'text/plain' };
const BLOCK = Buffer.alloc(64 * 1024, 'x');

function wholeNumber(req: HttpRequest, name: string): number {
  const text = req.query.get(name) ?? '';
  if (!/^[0-9]{1,15}$/.test(text)) throw new HttpError(400, `Give a whole number as ?${name}=`);
  return Number(text);
}

const echo: Handler = async (req) => {
  req.streamReply(200, { 'content-type': 'application/octet-stream', 'content-length': req.bodyLength });
  for await (const data of req.body) await req.streamBody(data);
};

const sleep: Handler = async (req, self) => {
  await self.sleep(wholeNumber(req, 'ms'));
  req.reply(200, TEXT, 'slept');
};

const bytes: Handler = async (req) => {
  const length = wholeNumber(req, 'n');
  req.streamReply(200, { ...TEXT, 'content-length': length });
  for (let left = length; left > 0; left -= BLOCK.length) await req.streamBody(BLOCK.subarray(0, left));
};

const crash: Handler = (req, self) => {
  const how = req.query.get('how') ?? 'throw';
  const error = new Error(`The demo was asked to crash by "${how}"`);
  switch (how) {
    case 'throw':
      throw error;
    case 'reject':
      return Promise.reject(error);
    case 'stray':
      Promise.reject(error);
      return self.sleep(Infinity);
    case 'timer':
      setTimeout(() => {
        throw error;
      });
      return self.sleep(Infinity);
    default:
      throw new HttpError(400, 'Give throw, reject, stray or timer as ?how=');
  }
};

const TICK = Symbol('tick');

const events = loop({
  init(_req, self) {
    audience.join(self.pid);
    self.pid.send(TICK);
    return { ticks: 0 };
  },
  info(state, message: string | typeof TICK, req, self) {
    if (message !== TICK) return req.streamEvents({ event: 'chat', data: message });
    self.sendAfter(1000, TICK);
    state.ticks++;
    return req.streamEvents({ id: state.ticks, data: `tick ${state.ticks}` });
  },
});

export function demoRoutes(
  counters: Counters,
  history: History,
  connectionCount: () => number,
  staticDir: string | undefined,
): Routes {
  return [
    route('GET /', (req) => req.reply(200, { 'content-type': 'text/html; charset=utf-8' }, page)),
    route('/hello', (req) => req.reply(200, TEXT, 'Hello world!')),
    route('POST /echo', echo),
    route('GET /sleep', sleep),
    route('GET /bytes', bytes),
    route('GET /peer', (req) => req.replyJson(200, req.proxy?.source ?? req.peer)),
    route('GET /crash', crash),
    route('GET /events', events),
    route('GET /ws/echo', websocket({ origins: '*', frame: (_state, { data }, ws) => ws.send(data) })),
    route('GET /ws/chat', chat(history)),
    route('GET /room', roomStatus),
    route('DELETE /room', killRoom),
    counterRoutes(counters),
    staticDir ? route('GET /files/*', staticFiles({ root: staticDir })) : [],
    route('GET /observer', observer({ localOnly: true })),
    route('GET /stats', (req) => req.replyJson(200, { processes: processCount(), connections: connectionCount() })),
  ];
}
