// The demo that `npm start` runs. Its settings are in docs/getting-started/demo.md.
import { RemudaError, type StopReport, startApplication } from 'remuda';
import { cluster, isWorker } from 'remuda/cluster';
import type { Listener } from 'remuda/listener';
import { observable } from 'remuda/observer';
import { httpServer } from 'remuda/server';
import { chatHistory, chatTree } from './chat.js';
import { durableCounters } from './counters.js';
import { demoRoutes } from './routes.js';
import { chooseNode, chooseStore } from './settings.js';

const host = process.env.HOST || '127.0.0.1';
const port = Number(process.env.PORT || 8080);

const { TLS_CERT, TLS_KEY, WORKERS } = process.env;
const tls = TLS_CERT || TLS_KEY ? { certFile: TLS_CERT || undefined, keyFile: TLS_KEY || undefined } : undefined;
const proxyHeader = process.env.PROXY_HEADER === '1';

function printReport({ drains }: StopReport): void {
  for (const { id, finished, forced, duration } of drains) {
    console.log(`drained ${id} in ${duration} ms: ${finished} connections finished, ${forced.length} forced`);
    for (const { peer, requests } of forced) console.log(`  forced ${peer}: ${requests.join(', ') || 'still sending'}`);
  }
}

/** Each of these two resolves with the port. */
async function serve(): Promise<number> {
  const store = await chooseStore();
  const node = await chooseNode();
  const counters = durableCounters(store, node);
  const history = chatHistory(store, node);
  const routes = demoRoutes(counters, history, () => web.connectionCount, process.env.STATIC_DIR);
  const web: Listener = httpServer({ host, port, tls, proxyHeader, routes });
  const children = [store, node, observable(), counters, history, chatTree(node), web];
  await startApplication({ children, afterStop: printReport });
  return web.port;
}

async function supervise(): Promise<number | undefined> {
  const workers = cluster({ workers: Number(WORKERS) });
  await startApplication({ children: [workers] });
  return workers.workers()[0]?.ports[0];
}

try {
  const actualPort = await (WORKERS && !isWorker ? supervise() : serve());
  if (!isWorker)
    console.log(`listening on ${tls ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${actualPort}`);
} catch (error) {
  if (!(error instanceof RemudaError)) throw error;
  console.error(`Cannot start with HOST=${host} and PORT=${process.env.PORT || port}. ${error.message}`);
  process.exit(1);
}
