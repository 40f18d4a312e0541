// npm run strain: the server, the client and their peers all share one heap of 256 MB.
import { setTimeout as sleep } from 'node:timers/promises';
import { containStrayErrors, setLogger } from 'remuda';
import { interleave } from '../../bench/rounds.js';
import { INPUTS, meter } from './growth.js';
import { REFUSALS } from './refusals.js';

const PATIENCE = 5000;
/** Ten times the input may take this many times as long, where a square would take a hundred. */
const MOST_GROWTH = 25;

containStrayErrors();
// Some refusals are crashes.
setLogger({ info() {}, warn() {}, error() {} });

function judge(isRight, figure) {
  if (!isRight) process.exitCode = 1;
  return isRight ? figure : `${figure} FAILED`;
}

console.log('| Past the limit | Refused in, ms |\n|---|--:|');
for (const { name, run } of REFUSALS) {
  const began = performance.now();
  const cleanUp = await Promise.race([run(), sleep(PATIENCE)]);
  const spent = performance.now() - began;
  console.log(`| ${name} | ${judge(cleanUp !== undefined && spent < PATIENCE, spent.toFixed(0))} |`);
  await cleanUp?.();
}

console.log('\n| Ten times as much | × the time, whole | A byte at a time |\n|---|--:|--:|');
const server = await meter();
for (const [name, make] of Object.entries(INPUTS)) {
  const scales = [1, 10].map((scale) => ({ name: scale, ...make(scale) }));
  const cells = [];
  for (const size of [65_536, 1]) {
    const samples = await interleave(scales, size === 1 ? 3 : 15, (input) => server.time(input, size));
    const growth = Math.min(...samples.get(10)) / Math.min(...samples.get(1));
    cells.push(judge(growth < MOST_GROWTH, growth.toFixed(1)));
  }
  console.log(`| ${name} | ${cells.join(' | ')} |`);
}
await server.stop();
process.exit();
