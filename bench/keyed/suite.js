import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { outputOn } from '../programs.js';
import { interleave, printTable } from '../rounds.js';

const PROGRAM = fileURLToPath(new URL('program.js', import.meta.url));
const CALLERS = [
  { name: 'A pid', kind: 'plain' },
  { name: 'A key', kind: 'keyed' },
];
const CROWD = 100_000;

/** The primary and its two workers share both cores. */
async function onWorkers(...args) {
  return JSON.parse((await promisify(execFile)(process.execPath, [PROGRAM, ...args.map(String)])).stdout);
}

export async function benchKeyed({ rounds, seconds }) {
  const local = ({ kind }) => outputOn(0, process.execPath, [PROGRAM, 'local', kind, seconds]).then(Number);
  printTable('Calls on one node', 'calls/s', await interleave(CALLERS, rounds, local), 'A pid');
  for (const [inFlight, samples] of Object.entries(await onWorkers('remote', seconds, rounds)))
    printTable(`Calls to another worker, ${inFlight} in flight`, 'calls/s', new Map(samples), 'A pid');

  const { before, start, again, after } = await onWorkers('crowd', CROWD);
  const heap = (workers) => workers.reduce((sum, { heapUsed }) => sum + heapUsed, 0);
  console.log(
    `\n${CROWD} keys on two workers (${after.map(({ keys }) => keys).join(' and ')}): started in ${Math.round(start)} ms,`,
    `called again in ${Math.round(again)} ms, ${Math.round((heap(after) - heap(before)) / CROWD)} bytes of heap each`,
  );
}
