import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { onCore } from '../programs.js';
import { interleave, printTable } from '../rounds.js';

const here = (file) => fileURLToPath(new URL(file, import.meta.url));
const inNode = (name, file, ...args) => ({
  name,
  command: process.execPath,
  args: ['--expose-gc', here(file), ...args],
});

async function measure({ command, args }) {
  const { stdout } = await promisify(execFile)(...onCore(0, command, args));
  return Number(stdout);
}

export async function benchProcesses({ rounds }) {
  const rings = [
    inNode('actors', 'remuda.js', 'ring', 'actor'),
    inNode('function processes', 'remuda.js', 'ring', 'function'),
  ];
  printTable('A ring of 1,000', 'messages/s', await interleave(rings, rounds, measure), 'actors');
}
