// A service on PostgreSQL and Redis, which DATABASE_URL and REDIS_URL name.
//   curl --json '{"amount":5}' http://127.0.0.1:8080/accounts/savings
import { actor, startApplication } from 'remuda';
import { httpServer } from 'remuda/server';
import { cache, db } from './database.js';
import { createTables, routes } from './routes.js';

const tables = actor({ label: 'tables', init: createTables });
const web = httpServer({ host: '127.0.0.1', port: Number(process.env.PORT ?? 8080), routes });

// Children start in this order, so the port opens when the tables exist.
await startApplication({ children: [db, cache, tables, web] });
console.log(`listening on ${web.port}`);
