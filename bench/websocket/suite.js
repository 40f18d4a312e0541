import { fileURLToPath } from 'node:url';
import { loadFresh, race } from '../http/race.js';
import { outputOn } from '../programs.js';
import { interleave, mapSamples, printTable } from '../rounds.js';

const SERVERS = [
  { name: 'ws', file: 'ws.js', args: [] },
  { name: 'Remuda', file: 'remuda-ws.js', args: [] },
];
const LOAD = fileURLToPath(new URL('load.js', import.meta.url));

async function load({ port }, seconds, ...work) {
  return JSON.parse(await outputOn(1, process.execPath, [LOAD, port, seconds, ...work]));
}

const loadOnce = (contender, ...work) => loadFresh(contender, (server) => load(server, 1, ...work));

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
  const samples = await interleave(SERVERS, settings.rounds, (server) => loadOnce(server, 'idle', 10_000));
  printTable('10,000 idle sessions: the heap', 'bytes each', mapSamples(samples, 'heap'), 'ws');
  printTable('10,000 idle sessions: the whole program', 'resident MiB', mapSamples(samples, 'resident'), 'ws');
  const counts = [25_000, 100_000].map((count) => ({ name: `${count} messages`, count }));
  const peaks = await interleave(counts, settings.rounds, ({ count }) => loadOnce(SERVERS[1], 'stall', count));
  printTable('1 KB messages to 20 clients, of which one never reads', 'peak MiB', peaks, counts[0].name);
}
