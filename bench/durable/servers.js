// The servers of the durable benchmark. None is pinned, so each shares both cores with the load.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { peerProgram, SCRATCH } from '../peers.js';
import { freePort } from '../programs.js';

const POSTGRES_HOME = '/usr/lib/postgresql';

export const here = (name) => fileURLToPath(new URL(name, import.meta.url));

/** Runs `work` with a new folder, and with a function that registers a clean-up. */
export async function inScratch(work) {
  mkdirSync(SCRATCH, { recursive: true });
  const folder = mkdtempSync(join(SCRATCH, 'durable-'));
  const cleanUps = [];
  try {
    return await work(folder, (cleanUp) => cleanUps.push(cleanUp));
  } finally {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
    rmSync(folder, { recursive: true });
  }
}

async function served(child, output, portOf) {
  const exited = once(child, 'exit');
  const [data] = await Promise.race([
    once(output, 'data'),
    exited.then(() => Promise.reject(new Error('A server has exited'))),
  ]);
  return { url: `http://127.0.0.1:${portOf(String(data))}`, stop: () => child.kill('SIGKILL') && exited };
}

export function remuda(place) {
  const child = spawn(process.execPath, [here('server.js'), place], { stdio: ['ignore', 'pipe', 'inherit'] });
  return served(child, child.stdout, Number);
}

export function workerd(folder) {
  const args = ['serve', here('workerd.capnp'), '--directory-path', `disk=${folder}`, '--control-fd', '3'];
  const child = spawn(peerProgram('workerd'), args, { stdio: ['ignore', 'ignore', 'inherit', 'pipe'] });
  return served(child, child.stdio[3], (line) => JSON.parse(line).port);
}

/** Debian's PostgreSQL on loopback, with its default settings. It refuses to run as root. */
export async function postgres(parent) {
  if (!existsSync(POSTGRES_HOME))
    throw new Error('This benchmark needs PostgreSQL. On Debian: apt-get install postgresql');
  const bin = `${POSTGRES_HOME}/${Math.max(...readdirSync(POSTGRES_HOME).map(Number))}/bin`;
  const [uid, gid] =
    process.getuid() === 0 ? ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'postgres']))) : [];
  if (uid !== undefined) chownSync(parent, uid, gid);
  const run = (name, ...args) =>
    execFileSync(`${bin}/${name}`, ['-D', 'pg', ...args], { cwd: parent, uid, gid, stdio: 'ignore' });
  const port = await freePort();
  run('initdb', '-U', 'bench', '-A', 'trust', '-E', 'UTF8');
  run('pg_ctl', 'start', '-l', 'pg.log', '-o', `-h 127.0.0.1 -p ${port} -k ''`);
  return { url: `postgres://bench@127.0.0.1:${port}/postgres`, stop: () => run('pg_ctl', 'stop') };
}
