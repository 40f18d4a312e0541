// Debian's PostgreSQL and Redis, each started on loopback for one test.
import { execFileSync } from 'node:child_process';
import { chownSync, readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import pg from 'pg';
import { expect, onTestFinished } from 'vitest';
import { daemon } from './daemons.js';
import { tempFile } from './files.js';
import { closedPort } from './peers.js';
import { launch } from './program.js';

const POSTGRES_HOME = '/usr/lib/postgresql';

/** PostgreSQL refuses to run as root. */
function postgresUser() {
  if (process.getuid() !== 0) return {};
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'postgres'])));
  return { uid, gid };
}

/** `restart` stops it as an operator would, which ends every session, and starts it again on the same port. */
export async function postgres() {
  const bin = `${POSTGRES_HOME}/${Math.max(...readdirSync(POSTGRES_HOME).map(Number))}/bin`;
  const folder = dirname(tempFile('unused'));
  const options = { ...postgresUser(), cwd: folder };
  if (options.uid !== undefined) chownSync(folder, options.uid, options.gid);
  const made = await launch(`${bin}/initdb`, ['-D', 'data', '-U', 'test', '-A', 'trust', '--no-sync'], options).exited;
  expect(made.code, made.stderr).toBe(0);
  const { port } = await closedPort();
  const url = `postgres://test@127.0.0.1:${port}/postgres`;
  let server: ReturnType<typeof launch>;

  async function query(text) {
    const client = new pg.Client(url).on('error', () => {});
    await client.connect();
    return (await client.query(text).finally(() => client.end())).rows;
  }
  async function start() {
    server = launch(`${bin}/postgres`, ['-D', 'data', '-h', '127.0.0.1', '-p', String(port), '-k', '', '-F'], options);
    // Registered after the kill that `launch` registers, so it runs first and leaves no shared memory behind.
    onTestFinished(stop);
    await expect.poll(() => query('select 1'), { interval: 20, timeout: 30_000 }).toHaveLength(1);
  }
  async function stop() {
    server.child.kill('SIGINT');
    await server.exited;
  }
  await start();
  return { url, query, log: () => server.output.stderr, restart: () => stop().then(start) };
}

export async function redis() {
  const folder = dirname(tempFile('unused'));
  const { port } = await daemon('redis-server', (port) => [
    '--bind',
    '127.0.0.1',
    '--port',
    String(port),
    '--save',
    '',
    '--dir',
    folder,
  ]);
  return { url: `redis://127.0.0.1:${port}` };
}
