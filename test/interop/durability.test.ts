// The contract of durable actors on PostgreSQL, among nodes on NATS.
import { testDurability } from '../durability/suite.js';
import { natsServer } from '../support/daemons.js';
import { postgres } from '../support/databases.js';

async function open() {
  // The store must ask for synchronous commits itself, or each crash loses the latest.
  const server = await postgres({ synchronous_commit: 'off' });
  const interrupt = () => server.crash().then(() => server.start);
  return { settings: { postgres: { connectionString: server.url } }, interrupt };
}

testDurability(open, async () => ({ nats: `127.0.0.1:${(await natsServer()).port}` }));
