import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onCore } from '../programs.js';
import { interleave } from '../rounds.js';

/** Starts a server on the first core, over TLS if it has a `pem`. One that has a `url` is running already. */
export async function start({ name, file, args = [], pem, url, isPinned = true }) {
  if (url !== undefined) return { name, url };
  const script = fileURLToPath(new URL(`servers/${file}`, import.meta.url));
  const command = [process.execPath, [script, ...args]];
  const child = spawn(...(isPinned ? onCore(0, ...command) : command), {
    stdio: ['ignore', 'pipe', 'inherit'],
    env: { ...process.env, PEM: pem },
  });
  const port = Number((await once(child.stdout, 'data'))[0]);
  return { name, child, port, url: `${pem ? 'https' : 'http'}://127.0.0.1:${port}` };
}

/** Has `load` measure a server that has done nothing else. */
export async function loadFresh(contender, load) {
  const server = await start(contender);
  return load(server).finally(() => server.child.kill('SIGKILL'));
}

/** Starts each server, warms it up, and has `load` measure them in turn. */
export async function race(contenders, load, { rounds, seconds }) {
  const servers = await Promise.all(contenders.map(start));
  try {
    for (const server of servers) await load(server, 2);
    return await interleave(servers, rounds, (server) => load(server, seconds));
  } finally {
    for (const { child } of servers) child?.kill('SIGKILL');
  }
}
