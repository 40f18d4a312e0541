// An auction whose bids, timers and invoices survive restarts. Open it in two browsers, or in one and a private window:
//   node dist/examples/auction/main.js
// Send it SIGHUP while you bid, to replace its workers, or kill it and start it again.
import { startApplication } from 'remuda';
import { cluster, isWorker } from 'remuda/cluster';
import { httpServer } from 'remuda/server';
import { invoices, lots, node, store } from './actors.js';
import { routes } from './routes.js';

if (isWorker) {
  const web = httpServer({ host: '127.0.0.1', port: Number(process.env.PORT || 8080), routes });
  await startApplication({ children: [store, node, invoices, lots, web] });
} else {
  const workers = cluster({ workers: 2 });
  await startApplication({ children: [workers] });
  console.log(`listening on http://127.0.0.1:${workers.workers()[0]?.ports[0]}`);
  console.log(`for a rolling restart: kill -HUP ${process.pid}`);
}
