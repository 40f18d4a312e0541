// Nodes over real NATS servers: one in the test's own program, whose logs the test can read, and others beside it.
import { connect } from '@nats-io/transport-node';
import { name } from 'remuda';
import { natsNode } from 'remuda/nats';
import { daemon } from './daemons.js';
import { controlPort, FIXTURE } from './nodes.js';
import { closedPort } from './peers.js';
import { eventually, running } from './processes.js';
import { node } from './program.js';

/** The name that a fixture gives to its counter. */
export const open = name('open');

export const urlOf = ({ port }) => `127.0.0.1:${port}`;

/** Two servers without JetStream, once each has a route to the other. */
export async function twoServers(...flags) {
  const routes = [await closedPort(), await closedPort()].map((port) => `nats://${urlOf(port)}`);
  const servers = [];
  for (const [own, other] of [routes, routes.toReversed()]) {
    const cluster = ['--cluster_name', 'c', '--cluster', own, '--routes', other, ...flags];
    servers.push(await daemon('nats-server', (port) => ['-a', '127.0.0.1', '-p', String(port), ...cluster]));
  }
  const [asker, answerer] = await Promise.all(servers.map((server) => connect({ servers: urlOf(server) })));
  answerer.subscribe('route', { callback: (_error, message) => void message.respond() });
  await eventually(() => asker.request('route').then(Boolean, () => false)).toBe(true);
  await Promise.all([asker.close(), answerer.close()]);
  return servers;
}

/** Starts a node in this program, on the first of `servers`. */
export function nodeHere(servers, { connection = {}, ...options } = {}) {
  const all = { servers: servers.map(urlOf), noRandomize: true, ...connection };
  return running(natsNode({ name: 'here', expose: [open], connection: all, ...options }));
}

/** Starts a node in another program, whose counter has the name `open`. */
export async function nodeThere(server, { name: NAME = 'there', ...options } = {}) {
  const { nodes, env } = await controlPort();
  const program = node([FIXTURE], { env: { ...env, NAME, OPTIONS: JSON.stringify(options), NATS: urlOf(server) } });
  await eventually(() => nodes.length).toBe(1);
  await nodes[0](($) => $.counter.child({ name: $.open }).start().then(String));
  return Object.assign(nodes[0], { exited: program.exited });
}
