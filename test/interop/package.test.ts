import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, expect, test } from 'vitest';
import { listening, node, ROOT } from '../support/program.js';
import { ask } from '../support/raw-client.js';
import { tsc, USER_CONFIG } from '../support/typescript.js';

const folder = mkdtempSync(join(tmpdir(), 'remuda-package-'));
afterAll(() => rmSync(folder, { recursive: true }));

const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe' });

/** A repository of the working tree as it is, with nothing built. */
function repository() {
  const copy = join(folder, 'repository');
  const files = run(ROOT, 'git', 'ls-files', '--cached', '--others', '--exclude-standard').trim().split('\n');
  for (const file of files) if (existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(copy, file));
  run(copy, 'git', 'init');
  run(copy, 'git', 'add', '.');
  run(copy, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.org', 'commit', '--message', 'Copy');
  return `git+${pathToFileURL(copy)}`;
}

function tarball() {
  return join(folder, run(ROOT, 'npm', 'pack', '--silent', '--pack-destination', folder).trim());
}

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
  expect((await ask(server, 'GET /hello/you')).body).toBe('Hello you');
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
