import { execFile, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { availableParallelism } from 'node:os';
import { promisify } from 'node:util';

// Debian keeps its servers where only root looks.
process.env.PATH += ':/usr/sbin';

function isInstalled(program) {
  return spawnSync('sh', ['-c', `command -v ${program}`]).status === 0;
}

export function need(program, debianPackage) {
  if (isInstalled(program)) return;
  console.error(`This benchmark needs ${program}. On Debian: apt-get install ${debianPackage}`);
  process.exit(1);
}

const canPin = availableParallelism() > 1 && isInstalled('taskset');

/** A command and its arguments, held to one core where the system allows. */
export function onCore(core, command, args) {
  return canPin ? ['taskset', ['-c', String(core), command, ...args]] : [command, args];
}

/** Runs a program to its end on one core, and returns what it printed. */
export async function outputOn(core, command, args) {
  return (await promisify(execFile)(...onCore(core, command, args.map(String)))).stdout;
}

/** A loopback port for a program that cannot choose its own. */
export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}
