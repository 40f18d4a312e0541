import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onCore } from '../programs.js';
import { interleave } from '../rounds.js';

export async function start({ name, file, args }) {
  const script = fileURLToPath(new URL(`servers/${file}`, import.meta.url));
  const child = spawn(...onCore(0, process.execPath, [script, ...args]), { stdio: ['ignore', 'pipe', 'inherit'] });
  const [port] = await once(child.stdout, 'data');
  return { name, child, port: Number(port) };
}

/** Starts each server on the first core, warms it up, and has `load` measure them in turn. */
export async function race(contenders, load, { rounds, seconds }) {
  const servers = await Promise.all(contenders.map(start));
  try {
    for (const server of servers) await load(server, 2);
    return await interleave(servers, rounds, (server) => load(server, seconds));
  } finally {
    for (const { child } of servers) child.kill('SIGKILL');
  }
}
