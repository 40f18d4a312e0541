import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { need, onCore } from '../programs.js';
import { interleave, printTable } from '../rounds.js';

const here = (file) => fileURLToPath(new URL(file, import.meta.url));
const inNode = (name, file, ...args) => ({
  name,
  command: process.execPath,
  args: (workload) => ['--expose-gc', '--stack-size=4000', here(file), workload, ...args],
});

const ERLANG = { name: 'Erlang', command: 'escript', args: (workload) => [here('contenders/erlang.erl'), workload] };
const OURS = [
  inNode('Remuda actors', 'contenders/remuda.js', 'actor'),
  inNode('Remuda function processes', 'contenders/remuda.js', 'function'),
];
const CONTAINED = [
  inNode('Remuda actors, contained', 'contenders/remuda.js', 'actor', 'contained'),
  inNode('Remuda function processes, contained', 'contenders/remuda.js', 'function', 'contained'),
];
const OTHERS = [inNode('XState', 'contenders/xstate.js'), inNode('nact', 'contenders/nact.js')];
const SIZES = [100_000, 1_000_000].map((count) => inNode(count.toLocaleString('en'), 'million.js', String(count)));

const TABLES = [
  ['A ring of 1,000', 'ring', 'messages/s', [ERLANG, ...OURS, ...CONTAINED, ...OTHERS]],
  ['Starting 200,000', 'spawn', 'processes/s', [ERLANG, ...OURS, ...OTHERS]],
  ['Idle memory', 'memory', 'bytes each', [ERLANG, ...OURS, ...OTHERS]],
  ['Starting children under one dynamic supervisor', 'start', 'ns each', SIZES],
  ['Stopping them', 'stop', 'ns each', SIZES],
];

export async function benchProcesses({ rounds, isWanted }) {
  for (const [title, workload, unit, contenders] of TABLES) {
    if (!isWanted(title)) continue;
    if (contenders.includes(ERLANG)) need('escript', 'erlang-base');
    const samples = await interleave(contenders, rounds, async ({ command, args }) => {
      const { stdout } = await promisify(execFile)(...onCore(0, command, args(workload)));
      return Number(stdout);
    });
    printTable(title, unit, samples, contenders[0].name);
  }
}
