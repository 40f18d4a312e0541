// A server whose every request costs about 2 ms of something scarce. It prints its port, and reports its heap at /heap.
import { actor, setLogger, startApplication } from 'remuda';
import { httpServer, route } from 'remuda/server';

const { work, shed, mailbox } = JSON.parse(process.argv[2]);
setLogger({ info() {}, warn() {}, error() {} });

function compute() {
  for (const until = performance.now() + 2; performance.now() < until; );
}

const store = actor({ init: (self) => self, calls: { get: (self) => self.sleep(2) }, mailbox });
const name = store.named('store');
const WORK = {
  cpu: (req) => compute() ?? req.reply(200),
  actor: (req) => name.callWith({ timeout: 400 }, 'get').then(() => req.reply(200)),
};
const heap = (req) => globalThis.gc() ?? req.reply(200, String(process.memoryUsage().heapUsed));

const web = httpServer({
  host: '127.0.0.1',
  port: 0,
  routes: [route('GET /', WORK[work]), route('GET /heap', heap)],
  shed: shed && { ...shed, exempt: (req) => req.path === '/heap' },
});
await startApplication({ children: [store.child({ name }), web] });
console.log(String(web.port));
