// A durable counter behind HTTP. Its argument is an SQLite file or the URL of a PostgreSQL database.
import { startApplication } from 'remuda';
import { durableActors, sqliteStore } from 'remuda/durable';
import { httpServer, route } from 'remuda/server';

const [place] = process.argv.slice(2);
const store = place.startsWith('postgres:')
  ? (await import('remuda/postgres')).postgresStore({ connectionString: place })
  : sqliteStore({ path: place });

const counters = durableActors({
  type: 'counter',
  store,
  initial: () => ({ value: 0 }),
  calls: { add: (turn) => ++turn.state.value },
  timers: { reset: (turn) => turn.delete() },
});

async function add(req) {
  const [counter, id] = [counters.of(req.params.key), req.headers['idempotency-key']];
  req.replyJson(200, { value: await (id === undefined ? counter.call('add') : counter.callWith({ id }, 'add')) });
}

const web = httpServer({
  host: '127.0.0.1',
  port: 0,
  routes: [route('POST /counters/:key', add), route('GET /memory', (req) => req.replyJson(200, process.memoryUsage()))],
});
await startApplication({ children: [store, counters, web] });
console.log(String(web.port));
