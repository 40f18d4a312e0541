import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { pack, run } from '../support/package.js';
import { launch, listening, node, ROOT } from '../support/program.js';
import { ask } from '../support/raw-client.js';
import { tsc, USER_CONFIG } from '../support/typescript.js';

const folder = mkdtempSync(join(tmpdir(), 'remuda-package-'));
afterAll(() => rmSync(folder, { recursive: true }));

/** The working tree as it is, with nothing built. */
function checkout(name) {
  const copy = join(folder, name);
  const files = run(ROOT, 'git', 'ls-files', '--cached', '--others', '--exclude-standard').trim().split('\n');
  for (const file of files) if (existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(copy, file));
  return copy;
}

function repository() {
  const copy = checkout('repository');
  run(copy, 'git', 'init');
  run(copy, 'git', 'add', '.');
  run(copy, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.org', 'commit', '--message', 'Copy');
  return `git+${pathToFileURL(copy)}`;
}

const tarball = () => pack(folder);

test.each([
  ['a tarball', tarball],
  ['a git URL', repository],
])("installed from %s, the README's program is typed and runs", { timeout: 300_000 }, async (name, source) => {
  const app = join(folder, name.replaceAll(' ', '-'));
  const program = /```ts\n(.*?)```/s.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'))[1];
  mkdirSync(app);
  writeFileSync(join(app, 'package.json'), '{ "type": "module" }');
  writeFileSync(join(app, 'tsconfig.json'), JSON.stringify(USER_CONFIG));
  writeFileSync(join(app, 'main.ts'), program.replace('port: 8080', "port: 0, host: '127.0.0.1'"));
  run(app, 'npm', 'install', '--prefer-offline', source());

  expect(await tsc(app)).toMatchObject({ code: 0, stdout: '' });
  const server = await listening(node(['main.js'], { cwd: app }));
  expect((await ask(server, 'GET /hello/you')).body).toBe('Hello you, you are visitor 1');
  server.child.kill('SIGTERM');
  expect((await server.exited).code).toBe(0);

  writeFileSync(join(app, 'main.ts'), program.replace('params.name', 'params.nmae'));
  expect((await tsc(app)).stdout).toContain("Property 'nmae' does not exist");
});

test('installed from a tarball, sqliteStore works with a driver, and says which to install if there is none', {
  timeout: 300_000,
}, async () => {
  const app = join(folder, 'durable');
  const program = /```ts\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/guides/durable/sqlite.md'), 'utf8'))[1];
  mkdirSync(app);
  writeFileSync(join(app, 'package.json'), '{ "type": "module" }');
  writeFileSync(join(app, 'main.js'), program);
  run(app, 'npm', 'install', '--prefer-offline', tarball());
  expect(existsSync(join(app, 'node_modules/@photostructure'))).toBe(false);
  const runProgram = () => node(['main.js'], { cwd: app }).exited;

  const hasOwnDriver = (process.versions.sqlite ?? '0').localeCompare('3.51.3', 'en', { numeric: true }) >= 0;
  if (!hasOwnDriver) {
    const { code, stdout, stderr } = await runProgram();
    expect([code, existsSync(join(app, 'data'))]).toEqual([1, false]);
    const [, ...advised] = /run \\?"(npm) (install) ([^\\"]+)/.exec(stdout + stderr);
    // With no install script, nothing can have been compiled.
    run(app, ...advised, '--prefer-offline', '--ignore-scripts');
  }
  expect(await runProgram()).toMatchObject({ code: 0, stdout: expect.stringMatching(/^1$/m), stderr: '' });
  expect(await runProgram()).toMatchObject({ code: 0, stdout: expect.stringMatching(/^2$/m), stderr: '' });
});

test('the tarball holds what its README links to, and its examples run where it is installed', {
  timeout: 300_000,
}, async () => {
  const app = join(folder, 'contents');
  const installed = join(app, 'node_modules/remuda');
  mkdirSync(app);
  writeFileSync(join(app, 'package.json'), '{}');
  run(app, 'npm', 'install', '--prefer-offline', tarball());

  const readme = readFileSync(join(installed, 'README.md'), 'utf8');
  const examples = readdirSync(join(ROOT, 'examples'), { recursive: true }).filter((file) => file.endsWith('.ts'));
  const needed = [
    ...Array.from(readme.matchAll(/\]\((?!https?:)([^)#]+)/g), ([, file]) => file),
    ...examples.flatMap((file) => [`examples/${file}`, `dist/examples/${file.replace(/ts$/, 'js')}`]),
    ...Object.values(manifest.imports),
  ];
  expect(needed).toContain('LICENSE');
  expect(needed.filter((file) => !existsSync(join(installed, file)))).toEqual([]);

  const server = await listening(node([join(installed, 'dist/examples/offload/main.js')], { cwd: app }));
  server.child.kill('SIGTERM');
  expect((await server.exited).code).toBe(0);

  const names = Object.keys(manifest.exports).map((path) => `remuda${path.slice(1)}`);
  const withoutPeers = names.filter((name) => !/nats|postgres|prometheus|opentelemetry/.test(name));
  const source = `for (const name of ${JSON.stringify(withoutPeers)}) require(name);`;
  expect(await node(['--eval', source], { cwd: app }).exited).toMatchObject({ code: 0 });
});

/** Starts npm in a process group of its own, so that nothing outlives a test that fails. */
function npmStart(cwd, flags = [], env = {}) {
  const npm = launch('npm', ['start', ...flags], {
    cwd,
    detached: true,
    env: { ...env, DATA_DIR: join(folder, 'data') },
  });
  onTestFinished(() => {
    if (!npm.child.stdout.closed) process.kill(-npm.child.pid, 'SIGKILL');
  });
  return listening(npm);
}

test('npm start builds a new checkout, and a SIGTERM sent to npm drains the demo', { timeout: 300_000 }, async () => {
  const copy = checkout('checkout');
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  const demo = await npmStart(copy);
  demo.child.kill('SIGTERM');
  const { code, stdout } = await demo.exited;
  expect([code, stdout.match(/^(listening|drained)/gm)]).toEqual([0, ['listening', 'drained']]);
});

test('npm start runs the demo in a shell that has no exec, as on Windows', async () => {
  const startup = join(folder, 'no-exec.sh');
  writeFileSync(startup, 'enable -n exec');
  const demo = await npmStart(ROOT, ['--ignore-scripts', '--script-shell=bash'], { BASH_ENV: startup });
  expect((await ask(demo, 'GET /')).status).toBe(200);
  expect(demo.output.stderr).toContain('exec: command not found');
});
