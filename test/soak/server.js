// The server under test. It kills its own processes when it is told to, and says whose they were.
import { readdirSync } from 'node:fs';
import { getHeapCodeStatistics } from 'node:v8';
import { group, processCount, startApplication, worker } from 'remuda';
import { compress, httpServer, loop, route, websocket } from 'remuda/server';
import { reportMemory } from '../../bench/memory.js';
import { Random } from '../support/random.js';
import { contentOf } from './content.js';

const random = new Random(Number(process.env.SEED));
/** Each process that may be killed, with the connection or the request that would suffer. */
const victims = new Map();
const unexpected = [];
const feed = group('feed');

function expose(pid, name) {
  if (!victims.has(pid)) pid.exited.then(() => victims.delete(pid));
  victims.set(pid, name);
}

const numberOf = (req, name) => Number(req.query.get(name));
const CRASHES = {
  throw(error) {
    throw error;
  },
  reject: (error) => Promise.reject(error),
  stray: (error, self) => Promise.reject(error) && self.sleep(Infinity),
  timer: (error, self) => setTimeout(() => CRASHES.throw(error)) && self.sleep(Infinity),
};

const routes = [
  route('GET /bytes', async (req, self) => {
    const content = contentOf(numberOf(req, 'seed'), numberOf(req, 'length'));
    if (content.length < 1000) return req.reply(200, content);
    req.streamReply(200, { 'content-type': 'text/plain' });
    for (let round = numberOf(req, 'times'); round > 0; round--) await req.streamBody(content);
    await self.sleep(random.below(3));
  }),
  route('POST /echo', async (req) => {
    req.streamReply(200);
    for await (const data of req.body) await req.streamBody(data);
  }),
  route('GET /crash/:how', (req, self) => CRASHES[req.params.how](new Error('on purpose'), self)),
  route(
    'GET /events',
    loop({
      init: (_req, self) => feed.join(self.pid),
      info: (_state, id, req) => req.streamEvents({ data: String(id) }),
    }),
  ),
  route(
    'GET /ws',
    websocket({
      compress: true,
      init: (req, _ws, self) => expose(self.pid, req.query.get('request')),
      frame: (_state, { data }, ws) => (data === 'crash' ? CRASHES.throw(new Error('on purpose')) : ws.send(data)),
    }),
  ),
];

const ticker = worker({
  async run(self) {
    for (let tick = 0; ; tick++) await self.sleep(5).then(() => feed.broadcast(tick));
  },
});

const { PEM } = process.env;
const listeners = [undefined, { cert: PEM, key: PEM }].map((tls, index) =>
  httpServer({
    id: `http-${index}`,
    host: '127.0.0.1',
    port: 0,
    tls,
    routes,
    streamHandlers: [compress()],
    onRequest(req, self) {
      expose(req.connection, req.query.get('client'));
      expose(self.pid, req.query.get('request'));
    },
  }),
);

const note = ({ err }, message) => err?.message === 'on purpose' || unexpected.push(message);
await startApplication({ children: [ticker, ...listeners], logger: { info() {}, warn: note, error: note } });

/** Code goes on being compiled for as long as a rare path takes to grow hot. */
function heapWithoutCode() {
  const { heapUsed } = JSON.parse(reportMemory());
  const { code_and_metadata_size: code, bytecode_and_metadata_size: bytecode } = getHeapCodeStatistics();
  return heapUsed - code - bytecode;
}

const COMMANDS = {
  ports: () => listeners.map(({ port }) => port),
  kill() {
    const [pid, name] = random.pick([...victims]) ?? [];
    pid?.kill();
    return name ?? null;
  },
  /** This one excuses no client. */
  killAcceptor: () => random.pick(listeners).acceptors()[0]?.kill() ?? null,
  holdings: () => ({
    heap: heapWithoutCode(),
    descriptors: readdirSync('/dev/fd').length,
    processes: processCount(),
    unexpected: unexpected.splice(0),
  }),
};
process.on('message', (command) => process.send(COMMANDS[command]())).on('disconnect', () => process.exit());
