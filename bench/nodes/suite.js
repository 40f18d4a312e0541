import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { wrk } from '../http/loads.js';
import { race } from '../http/race.js';
import { need, onCore, outputOn } from '../programs.js';
import { interleave, mapSamples, printTable } from '../rounds.js';

const END = fileURLToPath(new URL('end.js', import.meta.url));
const CALLERS = [
  { name: "NATS's request", role: 'nats' },
  { name: "Remuda's call", role: 'remuda' },
];

async function portOf(server) {
  for await (const text of server.stderr.setEncoding('utf8').iterator({ destroyOnReturn: false })) {
    const port = /client connections on [\d.]+:(\d+)/.exec(text)?.[1];
    if (port !== undefined) return port;
  }
}

/** The server and the end that answers share the first core, and the caller has the second. */
async function benchCalls({ rounds, seconds }) {
  const children = [spawn(...onCore(0, 'nats-server', ['-a', '127.0.0.1', '-p', '-1']))];
  try {
    const port = await portOf(children[0]);
    children.push(
      spawn(...onCore(0, process.execPath, [END, port, 'serve']), { stdio: ['ignore', 'pipe', 'inherit'] }),
    );
    await once(children[1].stdout, 'data');
    const run = async (...args) => JSON.parse(await outputOn(1, process.execPath, [END, port, ...args]));
    for (const inFlight of [1, 100]) {
      const samples = await interleave(CALLERS, rounds, ({ role }) => run(role, inFlight, seconds));
      printTable(
        `Calls to another node, ${inFlight} in flight`,
        'calls/s',
        mapSamples(samples, 'rate'),
        CALLERS[0].name,
      );
      printTable("The caller's CPU for each", 'µs', mapSamples(samples, 'cpu'), CALLERS[0].name);
    }
    console.log(
      `\nA group's member on another node takes ${Math.round((await run('members', 50_000)).heap)} bytes of heap`,
    );
  } finally {
    for (const child of children) child.kill('SIGKILL');
  }
}

export async function benchNodes(settings) {
  need('wrk', 'wrk');
  need('nats-server', 'nats-server');
  await benchCalls(settings);
  const clusters = [1, 2].map((count) => ({
    name: count === 1 ? '1 worker' : `${count} workers`,
    file: 'cluster.js',
    args: [String(count)],
    isPinned: false,
  }));
  printTable(
    'A CPU-bound handler',
    'requests/s',
    mapSamples(await race(clusters, wrk, settings), 'figure'),
    clusters[0].name,
  );
}
