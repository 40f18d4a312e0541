// What each of many real nodes costs. The server counts the packets, and each node reports its own CPU time and memory.
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { need } from '../programs.js';
import { median } from '../rounds.js';

const SIZES = [5, 20];
/** A node sends a beacon with each of its first ten heartbeats, and then with one in ten. */
const BEACON_PERIOD = 10_000;
const MEMBERS = 1000;
const BROADCASTS = 2000;

async function startServer(store) {
  const child = spawn('nats-server', ['-a', '127.0.0.1', '-p', '-1', '-m', '-1', '-js', '-sd', store]);
  let log = '';
  for await (const text of child.stderr.setEncoding('utf8').iterator({ destroyOnReturn: false })) {
    log += text;
    if (log.includes('Server is ready')) break;
  }
  child.stderr.resume();
  const portOf = (what) => new RegExp(`${what} on [\\d.]+:(\\d+)`).exec(log)[1];
  const counters = async () => (await fetch(`http://127.0.0.1:${portOf('http monitor')}/varz`)).json();
  return { child, port: portOf('client connections'), counters };
}

async function answerOf(node) {
  const [message] = await once(node, 'message', { signal: AbortSignal.timeout(120_000) });
  return message.result;
}

function ask(node, command, argument) {
  node.send([command, argument]);
  return answerOf(node);
}

async function measure(server, nodes) {
  const all = (command, argument) => Promise.all(nodes.map((node) => ask(node, command, argument)));
  const read = async () => ({ ...(await server.counters()), cpu: await all('cpu'), at: performance.now() });
  async function costOf(work) {
    const before = await read();
    await work();
    const after = await read();
    return {
      seconds: (after.at - before.at) / 1000,
      packets: after.in_msgs - before.in_msgs,
      bytes: after.in_bytes - before.in_bytes,
      cpu: after.cpu.map((used, index) => used - before.cpu[index]),
    };
  }
  const memoryOf = async (field) => median((await all('memory')).map((memory) => memory[field]));

  await all('meet', nodes.length);
  await all('addSingleton');
  await sleep(BEACON_PERIOD);
  const idle = await costOf(() => sleep(2 * BEACON_PERIOD));
  const [rss, heap] = [await memoryOf('rss'), await memoryOf('heapUsed')];

  let heard = 0;
  async function broadcast() {
    await ask(nodes[0], 'broadcast', BROADCASTS);
    heard += BROADCASTS;
    await all('hear', heard);
  }
  await broadcast();
  const broadcasts = await costOf(broadcast);

  const heapBefore = await memoryOf('heapUsed');
  const joins = await costOf(() => all('join', MEMBERS).then(() => all('seeMembers', MEMBERS * nodes.length)));
  return {
    'Idle: packets a second, all nodes': idle.packets / idle.seconds,
    'Idle: bytes in a packet': idle.bytes / idle.packets,
    "Idle: a node's CPU, ms a second": median(idle.cpu) / 1000 / idle.seconds,
    "Idle: a node's heap, MiB": heap / 2 ** 20,
    "Idle: a node's resident memory, MiB": rss / 2 ** 20,
    'A broadcast: packets': broadcasts.packets / BROADCASTS,
    "A broadcast: the sender's CPU, µs": broadcasts.cpu[0] / BROADCASTS,
    "A broadcast: a receiver's CPU, µs": median(broadcasts.cpu.slice(1)) / BROADCASTS,
    'A join: bytes, to all nodes': joins.bytes / (MEMBERS * nodes.length),
    [`${MEMBERS} members on each node: a node's added heap, MiB`]:
      ((await memoryOf('heapUsed')) - heapBefore) / 2 ** 20,
    'Nodes counted as lost': (await all('losses')).reduce((sum, each) => sum + each),
  };
}

async function runFleet(size) {
  const store = mkdtempSync(join(tmpdir(), 'remuda-'));
  const server = await startServer(store);
  const program = new URL('fleet-node.js', import.meta.url);
  const nodes = Array.from({ length: size }, (_, index) => fork(program, [server.port, `node-${index}`]));
  try {
    await Promise.all(nodes.map(answerOf));
    return await measure(server, nodes);
  } finally {
    for (const child of [...nodes, server.child]) child.kill('SIGKILL');
    await once(server.child, 'exit');
    rmSync(store, { recursive: true });
  }
}

export async function benchFleet() {
  need('nats-server', 'nats-server');
  const columns = [];
  for (const size of SIZES) columns.push(await runFleet(size));
  console.log(`\n| | ${SIZES.map((size) => `${size} nodes`).join(' | ')} |\n|---|${'--:|'.repeat(SIZES.length)}`);
  for (const row of Object.keys(columns[0])) {
    const cells = columns.map((column) => column[row].toLocaleString('en', { maximumSignificantDigits: 3 }));
    console.log(`| ${row} | ${cells.join(' | ')} |`);
  }
}
