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

async function idleMemory(contender) {
  const server = await start(contender);
  return load(server, 1, 'idle', 10_000).finally(() => server.child.kill('SIGKILL'));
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
  const samples = [...(await interleave(SERVERS, settings.rounds, idleMemory))];
  const only = (figure) => new Map(samples.map(([name, values]) => [name, values.map((each) => each[figure])]));
  printTable('10,000 idle sessions: the heap', 'bytes each', only('heap'), 'ws');
  printTable('10,000 idle sessions: the whole program', 'resident MiB', only('resident'), 'ws');
}
