// Debian's PostgreSQL and Redis, each started on loopback for one test.
import { execFileSync } from 'node:child_process';
import { chownSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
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

/**
 * `stop` ends every session as an operator would, and `crash` ends the server with no checkpoint. `start` starts it again
 * on the same port. `settings` are those of postgresql.conf, and `tool` runs one of PostgreSQL's programs in `folder`.
 */
export async function postgres(settings = {}) {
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
    const flags = Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
    server = launch(
      `${bin}/postgres`,
      ['-D', 'data', '-h', '127.0.0.1', '-p', String(port), '-k', '', '-F', ...flags],
      options,
    );
    // Registered after the kill that `launch` registers, so it runs first and leaves no shared memory behind.
    onTestFinished(stop);
    await expect.poll(() => query('select 1'), { interval: 20, timeout: 30_000 }).toHaveLength(1);
  }
  async function stop() {
    server.child.kill('SIGINT');
    await server.exited;
  }
  async function tool(name, ...args) {
    const { code, stdout, stderr } = await launch(`${bin}/${name}`, args, options).exited;
    expect(code, stderr).toBe(0);
    return stdout;
  }
  async function crash() {
    await tool('pg_ctl', 'stop', '-D', 'data', '-m', 'immediate', '--no-wait');
    await server.exited;
  }
  await start();
  const restart = () => stop().then(start);
  return { url, port, folder, query, tool, log: () => server.output.stderr, start, stop, crash, restart };
}

/** PgBouncer in transaction mode, with `size` sessions on `server` for all its clients. */
export async function pgbouncer(server, size) {
  const [users, config] = ['users.txt', 'pgbouncer.ini'].map((name) => join(server.folder, name));
  writeFileSync(users, '"test" ""\n');
  const { port } = await daemon('pgbouncer', (port) => {
    const lines = [
      '[databases]',
      `postgres = host=127.0.0.1 port=${server.port}`,
      '[pgbouncer]',
      'listen_addr = 127.0.0.1',
      `listen_port = ${port}`,
      'unix_socket_dir =',
      'auth_type = trust',
      `auth_file = ${users}`,
      'pool_mode = transaction',
      `default_pool_size = ${size}`,
      'server_login_retry = 0.1',
    ];
    writeFileSync(config, `${lines.join('\n')}\n`);
    return process.getuid() === 0 ? ['--user', 'postgres', config] : [config];
  });
  return { url: `postgres://test@127.0.0.1:${port}/postgres` };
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
