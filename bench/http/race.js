import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { peerProgram } from '../peers.js';
import { onCore } from '../programs.js';
import { interleave } from '../rounds.js';

const NODE_FLAGS = ['--import', new URL('servers/keep-tick.js', import.meta.url).href];
const WARM_UP_SECONDS = 2;
const TURN_SECONDS = 0.5;

/** Starts a server on the first core, over TLS if it has a `pem`. One that has a `url` is running already. */
export async function start({ name, file, args = [], runtime, pem, url, isPinned = true }) {
  if (url !== undefined) return { name, url };
  const script = fileURLToPath(new URL(`servers/${file}`, import.meta.url));
  const program = runtime ? peerProgram(runtime.program) : process.execPath;
  const command = [program, [...(runtime?.flags ?? NODE_FLAGS), script, ...args]];
  const child = spawn(...(isPinned ? onCore(0, ...command) : command), {
    stdio: ['ignore', 'pipe', 'inherit'],
    env: { ...process.env, ...runtime?.env, PEM: pem },
  });
  const port = Number((await Promise.race([once(child.stdout, 'data'), once(child.stdout, 'end')]))[0]);
  if (Number.isNaN(port)) throw new Error(`${file} did not start`);
  return { name, child, port, url: `${pem ? 'https' : 'http'}://127.0.0.1:${port}` };
}

/** Has `load` measure a server that has done nothing else. */
export async function loadFresh(contender, load) {
  const server = await start(contender);
  return load(server).finally(() => server.child.kill('SIGKILL'));
}

/**
 * Has `load` measure each server for `seconds` a round, and returns a sample for each turn.
 *
 * Each round has new servers, since two runs of one program can settle at different speeds. Each is warmed as soon as
 * it listens, since V8 shrinks the heap of a program that starts idle. The servers then take short turns, so that the
 * samples that are compared were taken at nearly the same time.
 */
export async function race(contenders, load, settings) {
  const { rounds, seconds, turns = Math.ceil(seconds / TURN_SECONDS), warm = load } = settings;
  const samples = new Map(contenders.map(({ name }) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    const servers = [];
    try {
      for (const index of contenders.keys()) {
        servers.push(await start(contenders[(round + index) % contenders.length]));
        await warm(servers.at(-1), WARM_UP_SECONDS);
      }
      const taken = await interleave(servers, turns, (server) => load(server, seconds / turns));
      for (const [name, values] of taken) samples.get(name).push(...values);
    } finally {
      for (const { child } of servers) child?.kill('SIGKILL');
    }
  }
  return samples;
}
