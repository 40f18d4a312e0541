import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { onCore } from '../programs.js';
import { interleave, mapSamples, printTable } from '../rounds.js';

const PROGRAM = fileURLToPath(new URL('program.js', import.meta.url));
const FASTIFY = { name: 'Fastify', kind: 'fastify' };
const REMUDA = { name: 'Remuda', kind: 'remuda' };
const ROWS = [
  { title: 'Importing the server', contenders: [FASTIFY, REMUDA, { name: 'Node alone', kind: 'nothing' }] },
  { title: 'Starting and answering a first request', contenders: [FASTIFY, REMUDA], shouldServe: true },
];

/** What a new program has spent since it began, on all its threads. */
async function measure({ name, kind }, shouldServe) {
  const args = [PROGRAM, kind, ...(shouldServe ? ['serve'] : [])];
  const child = spawn(...onCore(0, process.execPath, args), { stdio: ['pipe', 'pipe', 'inherit'] });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  async function read() {
    const { done, value } = await lines.next();
    if (done) throw new Error(`${name} ended before it had reported`);
    return JSON.parse(value);
  }
  try {
    if (shouldServe) {
      const text = await (await fetch(`http://127.0.0.1:${await read()}/hello`)).text();
      if (text !== 'Hello world!') throw new Error(`${name} answered ${text}`);
      child.stdin.end();
    }
    return await read();
  } finally {
    child.kill('SIGKILL');
  }
}

export async function benchStartup({ rounds, isWanted }) {
  for (const { title, contenders, shouldServe } of ROWS) {
    if (!isWanted(title)) continue;
    const load = (contender) => measure(contender, shouldServe);
    // A first round, which is not counted, brings the files into the system's cache.
    await interleave(contenders, 1, load);
    const samples = await interleave(contenders, rounds, load);
    printTable(`${title}: CPU time`, 'ms', mapSamples(samples, 'cpu'), FASTIFY.name);
    printTable(`${title}: memory`, 'resident MiB', mapSamples(samples, 'resident'), FASTIFY.name);
  }
}
