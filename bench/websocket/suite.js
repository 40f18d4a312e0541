import { fileURLToPath } from 'node:url';
import { loadFresh, race } from '../http/race.js';
import { BUN, DENO, printVersions } from '../http/runtimes.js';
import { outputOn } from '../programs.js';
import { interleave, mapSamples, printTable } from '../rounds.js';

const SERVERS = [
  { name: 'ws', file: 'ws.js', args: [] },
  { name: 'Remuda', file: 'remuda-ws.js', args: [] },
];
const RUNTIMES = [
  { name: 'Bun', file: 'bun-ws.js', runtime: BUN },
  { name: 'Deno', file: 'deno-ws.js', runtime: DENO },
];
const LOAD = fileURLToPath(new URL('load.js', import.meta.url));

async function load({ port }, seconds, ...work) {
  return JSON.parse(await outputOn(1, process.execPath, [LOAD, port, seconds, ...work]));
}

const loadOnce = (contender, ...work) => loadFresh(contender, (server) => load(server, 1, ...work));

async function benchIdle({ rounds }, title) {
  const samples = await interleave(SERVERS, rounds, (server) => loadOnce(server, 'idle', 10_000));
  printTable(`${title}: the heap`, 'bytes each', mapSamples(samples, 'heap'), 'ws');
  printTable(`${title}: the whole program`, 'resident MiB', mapSamples(samples, 'resident'), 'ws');
}

async function benchStall({ rounds }, title) {
  const counts = [25_000, 100_000].map((count) => ({ name: `${count} messages`, count }));
  const peaks = await interleave(counts, rounds, ({ count }) => loadOnce(SERVERS[1], 'stall', count));
  printTable(title, 'peak MiB', peaks, counts[0].name);
}

async function benchRate(settings, title, ...work) {
  const samples = await race([...SERVERS, ...RUNTIMES], (server, seconds) => load(server, seconds, ...work), settings);
  printTable(title, 'messages/s', samples, 'ws');
}

const TABLES = [
  ['Echo of 64 B', benchRate, 'echo', 64],
  ['Echo of 16 KB', benchRate, 'echo', 16_384],
  ['Broadcast to 1,000 clients, 10 messages at a time', benchRate, 'broadcast', 10],
  ['Broadcast to 1,000 clients, 1 message at a time', benchRate, 'broadcast', 1],
  ['10,000 idle sessions', benchIdle],
  ['1 KB messages to 20 clients, of which one never reads', benchStall],
];

export async function benchWebSocket(settings) {
  const tables = TABLES.filter(([title]) => settings.isWanted(title));
  if (tables.some(([, bench]) => bench === benchRate)) printVersions(RUNTIMES);
  for (const [title, bench, ...work] of tables) await bench(settings, title, ...work);
}
