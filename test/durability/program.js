// The program under test. It connects to the test, and serves its requests, which are lines of JSON.
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { startApplication } from 'remuda';
import { cluster, clusterNode, isWorker } from 'remuda/cluster';
import { sqliteStore } from 'remuda/durable';
import { bank } from './bank.js';
import { sabotage } from './sabotage.js';

const settings = JSON.parse(process.env.SETTINGS);
const { port, opening, sqlite, postgres, nats, workers, lease } = settings;

const logger = { info() {}, warn() {}, error: (_fields, text) => console.error(`${process.pid}: ${text}`) };

async function nodeOf() {
  const timing = { heartbeat: 250, timeout: lease - 500 };
  if (workers !== undefined) return clusterNode(timing);
  if (nats === undefined) return undefined;
  const { natsNode } = await import('remuda/nats');
  return natsNode({ name: `bank-${process.pid}`, connection: { servers: nats }, lease, ...timing });
}

function requestsOf(store, accounts) {
  const snapshots = (keys) => Promise.all(keys.map((key) => accounts.of(key).snapshot()));
  return {
    call: ({ account, options, name, args }) => accounts.of(account).callWith(options, name, args),

    async follow({ account, after, duration }, emit) {
      const signal = AbortSignal.timeout(duration);
      try {
        for await (const entry of accounts.of(account).events({ after, signal })) emit(entry);
      } catch (error) {
        if (error !== signal.reason) throw error;
      }
    },

    /** The state of each account, or null while a timer or a send is pending. */
    async statesAtRest({ keys }) {
      const before = await snapshots(keys);
      const query = { type: 'account', until: Number.MAX_SAFE_INTEGER, limit: 1 };
      const jobs = await store.use((backend) => backend.due(query));
      const after = await snapshots(keys);
      return jobs.length === 0 && after.every(({ seq }, index) => seq === before[index].seq) ? after : null;
    },

    /** It asks the backend, so that a fault in `events()` cannot hide itself. */
    async storedEvents({ account, until }) {
      const actor = { type: 'account', key: JSON.stringify(account) };
      const all = [];
      for (;;) {
        const { events } = await store.use((backend) => backend.events(actor, all.at(-1)?.seq ?? 0, 1000));
        if (events.length === 0) return all.filter(({ seq }) => seq <= until);
        for (const { seq, event } of events) all.push({ seq, event: JSON.parse(event) });
      }
    },
  };
}

async function serve() {
  const store = sqlite ? sqliteStore(sqlite) : (await import('remuda/postgres')).postgresStore(postgres);
  if (settings.sabotage !== undefined) sabotage(store, settings.sabotage);
  const node = await nodeOf();
  const accounts = bank({ store, node, opening });
  await startApplication({ children: node ? [store, node, accounts] : [store, accounts], logger });
  process.on('exit', (code) => code === 0 || console.error(`${process.pid} has crashed with the code ${code}`));

  const requests = requestsOf(store, accounts);
  const socket = connect({ host: '127.0.0.1', port, noDelay: true }).unref();
  const send = (message) => socket.write(`${JSON.stringify(message)}\n`);
  socket.on('error', () => {}).on('close', () => process.kill(process.pid, 'SIGKILL'));
  send({ pid: process.pid });
  createInterface(socket)
    .on('error', () => {})
    .on('line', (line) => {
      const { id, type, body } = JSON.parse(line);
      requests[type](body, (item) => send({ id, item })).then(
        (value) => send({ id, value }),
        ({ code, message }) => send({ id, error: { code, message } }),
      );
    });
}

if (workers === undefined || isWorker) await serve();
// A worker keeps its leases until the watchdog kills it.
else await startApplication({ children: [cluster({ workers, watchdog: lease, maxRestarts: 1000 })], logger });
