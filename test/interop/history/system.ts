// Three NATS servers and four nodes. Every connection between two of them goes through a relay.
import { rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname } from 'node:path';
import { createInterface } from 'node:readline';
import { tempFile } from '../../support/files.js';
import { closedPort, listening } from '../../support/peers.js';
import { launch, node } from '../../support/program.js';
import type { Event } from './check.js';
import { relay } from './relay.js';

/** The faults that a program can suffer. Each resolves with the function that ends it. */
function faultsOf(start, relays) {
  let program = start();
  const end = (signal) => async () => {
    program.child.kill(signal);
    await program.exited;
    return () => {
      program = start();
    };
  };
  return {
    kill: end('SIGKILL'),
    restart: end('SIGTERM'),
    async freeze() {
      program.child.kill('SIGSTOP');
      return () => program.child.kill('SIGCONT');
    },
    async cut() {
      for (const each of relays) each.hold();
      return () => {
        for (const each of relays) each.resume();
      };
    },
  };
}

export async function startServers() {
  const ports = new Set<number>();
  for (let attempt = 0; attempt < 100 && ports.size < 6; attempt++) ports.add((await closedPort()).port);
  const servers = [0, 1, 2].map((index) => ({ port: [...ports][index], routePort: [...ports][index + 3] }));
  // Servers also dial the addresses that they learn from each other, which would bypass the relays.
  const deadEnd = await listening(createServer((socket) => socket.destroy()));
  const flagsOf = (index, routes) => [
    ...['-a', '127.0.0.1', '-p', servers[index].port, '-n', `s${index}`, '-js', '-sd', dirname(tempFile('unused'))],
    ...['--cluster_name', 'history', '--cluster', `nats://127.0.0.1:${servers[index].routePort}`],
    ...['--cluster_advertise', `127.0.0.1:${deadEnd.port}`, '--no_advertise'],
    ...['--routes', routes.map(({ port }) => `nats://127.0.0.1:${port}`).join()],
  ];
  const routes = [];
  for (const from of servers) {
    for (const to of servers) if (from !== to) routes.push({ from, to, ...(await relay(to.routePort)) });
  }
  return servers.map((server, index) => {
    const flags = flagsOf(
      index,
      routes.filter(({ from }) => from === server),
    ).map(String);
    const start = () => launch('nats-server', flags, { env: { PATH: `${process.env.PATH}:/usr/sbin` } });
    const own = routes.filter(({ from, to }) => from === server || to === server);
    return { port: server.port, faults: faultsOf(start, own) };
  });
}

async function startNode(name, servers, settings, history: Event[]) {
  const relays = await Promise.all(servers.map(({ port }) => relay(port)));
  const stallFile = `${tempFile('unused')}.stall`;
  const programs = [];
  const runOf = () => `${name}.${programs.length}`;
  function start() {
    const run = `${name}.${programs.length + 1}`;
    const all = { ...settings, name, run, stallFile, servers: relays.map(({ port }) => `127.0.0.1:${port}`) };
    const program = node(['test/interop/history/node.js'], { env: { SETTINGS: JSON.stringify(all) } });
    createInterface(program.child.stdout).on('line', (line) => history.push(JSON.parse(line)));
    programs.push(program);
    return program;
  }
  async function stall() {
    writeFileSync(stallFile, '');
    return () => rmSync(stallFile);
  }
  return { runOf, programs, faults: { ...faultsOf(start, relays), stall } };
}

export async function startSystem(settings: { keys: string[]; isBroken?: boolean }) {
  const history: Event[] = [];
  const servers = await startServers();
  const nodes = await Promise.all([...'abcd'].map((name) => startNode(name, servers, settings, history)));
  const programs = () => nodes.flatMap((each) => each.programs);
  const logs = () =>
    nodes.flatMap(({ runOf, programs }) => `${runOf()}: ${programs.at(-1).output.stderr.slice(-1500)}`);
  /** Ends the nodes, and resolves with the whole history. */
  async function finish() {
    for (const { child } of programs()) child.kill('SIGKILL');
    await Promise.all(programs().map(({ exited }) => exited));
    return history;
  }
  /** Whether a node has failed by itself. The faults end one by a signal, or in an orderly way. */
  const hasCrashed = () => programs().some(({ child }) => child.exitCode);
  return { hasCrashed, servers, nodes, history, logs, finish };
}
