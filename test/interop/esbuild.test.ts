// Each program is bundled where the tarball is installed, and runs in a folder that has no remuda.
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { pack, run } from '../support/package.js';
import { listening, node, ROOT } from '../support/program.js';
import { ask } from '../support/raw-client.js';

const folder = mkdtempSync(join(tmpdir(), 'remuda-esbuild-'));
const project = join(folder, 'project');
afterAll(() => rmSync(folder, { recursive: true }));

beforeAll(() => {
  cpSync(join(ROOT, 'test/fixtures/bundled'), project, { recursive: true });
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
  run(project, 'npm', 'install', '--prefer-offline', pack(folder));
}, 300_000);

/** Returns the folder of the output, in which only `packages` are installed. */
async function bundle(entryPoints, options, packages = []) {
  const outdir = mkdtempSync(join(folder, 'out-'));
  const settings = { absWorkingDir: project, bundle: true, platform: 'node', logLevel: 'silent' };
  const { warnings } = await build({ ...settings, entryPoints, outdir, ...options });
  expect(warnings).toEqual([]);
  writeFileSync(
    join(outdir, 'package.json'),
    JSON.stringify({ type: options.format === 'esm' ? 'module' : 'commonjs' }),
  );
  mkdirSync(join(outdir, 'node_modules'));
  for (const name of packages) {
    const link = join(outdir, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules', name), link, 'junction');
  }
  return outdir;
}

/** Starts the bundle from another folder, since it must find its packages from its own. */
function start(outdir, options = {}) {
  const cwd = `${outdir}-cwd`;
  mkdirSync(cwd, { recursive: true });
  return node([...(options.flags ?? []), join(outdir, 'main.js')], { cwd, env: options.env });
}

const get = async (server, path) => (await ask(server, `GET ${path}`)).body;

async function stop(server) {
  server.child.kill('SIGTERM');
  const result = await server.exited;
  expect(result.code).toBe(0);
  return result;
}

const SERVER = ['main.js', 'jobs.js'];
const HAS_OWN_DRIVER = (process.versions.sqlite ?? '0').localeCompare('3.51.3', 'en', { numeric: true }) >= 0;
const DRIVER = HAS_OWN_DRIVER ? [] : ['@photostructure/sqlite'];

describe.each([
  { format: 'esm', minify: false, external: ['piscina'] },
  { format: 'esm', minify: true },
  { format: 'cjs', minify: false },
  { format: 'cjs', minify: true, external: ['piscina'] },
])('as $format, with minify $minify', (options) => {
  test('a pool runs jobs, replaces a lost thread, and names its errors', async () => {
    const outdir = await bundle(SERVER, options, ['piscina', ...DRIVER]);
    const server = await listening(start(outdir, { flags: ['--max-old-space-size=512'] }));
    const replies = [];
    for (const job of ['hex', 'fail', 'exit', 'uncloneable', 'hex']) replies.push(await get(server, `/job/${job}`));
    expect(replies).toEqual([
      '616263',
      'RangeError MINE',
      'PoolError WORKER_EXITED',
      'PoolError UNCLONEABLE',
      '616263',
    ]);
    await stop(server);
  });

  test('workers keep their state in SQLite, and move a singleton, through a rolling restart', async () => {
    const outdir = await bundle(SERVER, options, ['piscina', ...DRIVER]);
    const server = await listening(start(outdir, { env: { WORKERS: '1' } }));
    const before = await get(server, '/pid');
    expect(await get(server, '/count')).toBe('1');

    server.child.kill('SIGHUP');
    while (!server.output.stderr.includes('rolling restart has')) await once(server.child.stderr, 'data');
    const after = await get(server, '/pid');
    expect([await get(server, '/count'), await get(server, '/job/hex')]).toEqual(['2', '616263']);
    const { stdout } = await stop(server);
    expect(after).not.toBe(before);
    expect(stdout.match(/^leader .*/gm)).toEqual([`leader ${before}`, `leader ${after}`]);
  });

  test('a server with no pool needs no package at all', async () => {
    writeFileSync(
      join(project, 'hello.js'),
      `import { startApplication } from 'remuda';
      import { httpServer, route } from 'remuda/server';
      const web = httpServer({ host: '127.0.0.1', port: 0, routes: [route('GET /', (req) => req.reply(200, 'Hello'))] });
      startApplication({ children: [web] }).then(() => console.log('listening on', String(web.port)));`,
    );
    const server = await listening(start(await bundle({ main: 'hello.js' }, options)));
    expect(await get(server, '/')).toBe('Hello');
    expect((await stop(server)).stderr).toBe('');
  });
});

test('without piscina, a pool fails to start and says what to install', async () => {
  const { code, stderr } = await start(await bundle(SERVER, { format: 'esm' }, DRIVER)).exited;
  expect([code, stderr]).toEqual([1, expect.stringContaining('npm install piscina@5')]);
  expect(manifest.dependencies.piscina).toMatch(/^\^5\./);
});

test('every entry point bundles without the optional peers that it does not need, and keeps the names of its errors', async () => {
  const needsPeer = {
    './nats': '@nats-io/transport-node',
    './postgres': 'pg',
    './prometheus': 'prom-client',
    './opentelemetry': '@opentelemetry/api',
  };
  const paths = Object.keys(manifest.exports).filter((path) => path !== './package.json');
  const imports = paths.map((path, index) => `import * as m${index} from 'remuda${path.slice(1)}';`);
  writeFileSync(
    join(project, 'all.js'),
    `${imports.join('\n')}
    const errors = [${paths.map((_path, index) => `m${index}`)}].flatMap(Object.entries).filter(([, value]) => value?.prototype instanceof Error);
    console.log(JSON.stringify(errors.map(([key, { name }]) => [key, name])));`,
  );
  const external = Object.values(needsPeer);
  const outdir = await bundle({ main: 'all.js' }, { format: 'esm', minify: true, external }, external);
  const errors = JSON.parse((await start(outdir).exited).stdout);
  expect(errors).toContainEqual(['StoreError', 'StoreError']);
  expect(errors.filter(([key, name]) => key !== name)).toEqual([]);
});
