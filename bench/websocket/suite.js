import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { race, start } from '../http/race.js';
import { onCore } from '../programs.js';
import { interleave, printTable } from '../rounds.js';

const SERVERS = [
  { name: 'ws', file: 'ws.js', args: [] },
  { name: 'Remuda', file: 'remuda-ws.js', args: [] },
];
const LOAD = fileURLToPath(new URL('load.js', import.meta.url));

async function load({ port }, seconds, ...work) {
  const { stdout } = await promisify(execFile)(...onCore(1, process.execPath, [LOAD, port, seconds, ...work]));
  return JSON.parse(stdout);
}

async function loadFresh(contender, ...work) {
  const server = await start(contender);
  return load(server, 1, ...work).finally(() => server.child.kill('SIGKILL'));
}

export async function benchWebSocket(settings) {
  for (const [title, ...work] of [
    ['Echo of 64 B', 'echo', 64],
    ['Echo of 16 KB', 'echo', 16_384],
    ['Broadcast to 1,000 clients, 10 messages at a time', 'broadcast', 10],
    ['Broadcast to 1,000 clients, 1 message at a time', 'broadcast', 1],
  ]) {
    printTable(
      title,
      'messages/s',
      await race(SERVERS, (server, seconds) => load(server, seconds, ...work), settings),
      'ws',
    );
  }
  const samples = [...(await interleave(SERVERS, settings.rounds, (server) => loadFresh(server, 'idle', 10_000)))];
  const only = (figure) => new Map(samples.map(([name, values]) => [name, values.map((each) => each[figure])]));
  printTable('10,000 idle sessions: the heap', 'bytes each', only('heap'), 'ws');
  printTable('10,000 idle sessions: the whole program', 'resident MiB', only('resident'), 'ws');
  const counts = [25_000, 100_000].map((count) => ({ name: `${count} messages`, count }));
  const peaks = await interleave(counts, settings.rounds, ({ count }) => loadFresh(SERVERS[1], 'stall', count));
  printTable('1 KB messages to 20 clients, of which one never reads', 'peak MiB', peaks, counts[0].name);
}
