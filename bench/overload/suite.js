import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onCore, outputOn } from '../programs.js';
import { interleave, median } from '../rounds.js';

const here = (file) => fileURLToPath(new URL(file, import.meta.url));

const SERVERS = [
  { name: 'CPU, unprotected', work: 'cpu' },
  { name: 'CPU, `maxEventLoopDelay: 50`', work: 'cpu', shed: { maxEventLoopDelay: 50 } },
  { name: 'An actor, unprotected', work: 'actor' },
  { name: 'An actor, `dropExpired`', work: 'actor', mailbox: { dropExpired: true } },
  { name: 'An actor, `maxRequests: 50`', work: 'actor', shed: { maxRequests: 50 } },
];

async function measure(server, seconds) {
  const child = spawn(...onCore(0, process.execPath, ['--expose-gc', here('server.js'), JSON.stringify(server)]));
  try {
    const [port] = await once(child.stdout, 'data');
    return JSON.parse(await outputOn(1, process.execPath, [here('load.js'), Number(port), seconds]));
  } finally {
    child.kill('SIGKILL');
  }
}

export async function benchOverload({ rounds, seconds }) {
  console.log(
    '\nAt twice the capacity\n\n| | Capacity | Answered in time | Range | Heap growth, KiB |\n|---|--:|--:|--:|--:|',
  );
  for (const [name, samples] of await interleave(SERVERS, rounds, (server) => measure(server, seconds))) {
    const shares = samples.map(({ goodput, capacity }) => goodput / capacity);
    const growths = samples.flatMap(({ heaps: [before, after] }) => (before && after ? (after - before) / 1024 : []));
    const percent = (share) => `${Math.round(share * 100)}%`;
    const cells = [
      Math.round(median(samples.map(({ capacity }) => capacity))),
      percent(median(shares)),
      `${percent(Math.min(...shares))} to ${percent(Math.max(...shares))}`,
      growths.length > 0 ? Math.round(median(growths)) : 'No answer',
    ];
    console.log(`| ${name} | ${cells.join(' | ')} |`);
  }
}
