import { randomUUID } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { RemudaNode } from 'remuda';
import { clusterNode } from 'remuda/cluster';
import { type DurableStore, sqliteStore } from 'remuda/durable';
import { chatExposures } from './chat.js';

const { DATA_DIR, DATABASE_URL, NATS_URL } = process.env;

/** The module for PostgreSQL is imported only when it is wanted, so that `pg` need not be installed otherwise. */
export async function chooseStore(): Promise<DurableStore> {
  if (DATABASE_URL) {
    const { postgresStore } = await import('remuda/postgres');
    return postgresStore({ connectionString: DATABASE_URL });
  }
  const folder = DATA_DIR || '.data';
  mkdirSync(folder, { recursive: true });
  return sqliteStore({ path: join(folder, 'demo.db') });
}

/** Over NATS each worker is a node. Its name is random, because it overlaps with the worker that replaces it. */
export async function chooseNode(): Promise<RemudaNode> {
  if (!NATS_URL) return clusterNode({ expose: chatExposures });
  const { natsNode } = await import('remuda/nats');
  const name = `demo-${randomUUID().slice(0, 8)}`;
  return natsNode({ name, connection: { servers: NATS_URL.split(',') }, expose: chatExposures });
}
