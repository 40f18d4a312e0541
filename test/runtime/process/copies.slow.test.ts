import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempFile } from '../../support/files.js';
import { ROOT, script } from '../../support/program.js';

const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

function otherCopy() {
  const folder = tempFile('copy');
  mkdirSync(folder);
  for (const part of ['bundle', 'runtime/cluster'])
    cpSync(join(ROOT, 'dist', part), join(folder, 'dist', part), { recursive: true });
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ ...manifest, version: '9.9.9' }));
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  return folder;
}

const entries = Object.values(manifest.exports).flatMap((target) => target.default ?? []);

test('a second copy gets one warning with both paths and versions, through any entry point', async () => {
  const folder = otherCopy();
  for (const loaded of [entries, ...entries.map((entry) => [entry])]) {
    const { stderr } = await script(loaded.map((entry) => `await import('${join(folder, entry)}');`).join('')).exited;
    expect(stderr.match(/two copies of remuda/g), String(loaded)).toHaveLength(1);
    for (const part of [
      `${manifest.version} in ${ROOT.slice(0, -1)}`,
      `9.9.9 in ${folder}`,
      'npm ls remuda',
      'npm dedupe',
    ])
      expect(stderr).toContain(part);
  }
});

test('a pid, child, route or group of the other copy is refused with a mention of it', async () => {
  const folder = otherCopy();
  const { stdout } = await script(`
    const other = await import('${folder}/dist/bundle/index.js');
    const otherServer = await import('${folder}/dist/bundle/server.js');
    const { clusterNode } = await import('remuda/cluster');
    for (const attempt of [
      () => group('g').join(other.spawn(() => {})),
      () => startApplication({ children: [other.worker({ run() {} })] }),
      () => httpServer({ host: '127.0.0.1', port: 0, routes: [otherServer.route('/', () => {})] }).start(),
      () => clusterNode({ expose: [{ group: other.group('g') }] }).start(),
      () => httpServer({ port: -1, routes: [] }).start(),
    ]) await Promise.resolve().then(attempt).catch((error) => console.log(error.message.includes('two copies')));`)
    .exited;
  expect(stdout).toBe('true\ntrue\ntrue\ntrue\nfalse\n');
});

test("a thread, a cluster's agent, require, and the same files loaded again are no second copy", async () => {
  const folder = otherCopy();
  const { code, stderr } = await script(`
    const { Worker: Thread } = await import('node:worker_threads');
    const { createRequire } = await import('node:module');
    new Thread('${folder}/dist/bundle/index.js', { execArgv: [] });
    await import('${folder}/dist/runtime/cluster/agent.js');
    createRequire('${ROOT}')('remuda');
    (await import('${ROOT}dist/runtime/process/copies.js?again')).registerCopy();`).exited;
  expect([code, stderr]).toEqual([0, expect.not.stringContaining('copies')]);
});

test.each(['throw new Error("unowned")', 'Promise.reject(new Error("unowned"))'])(
  'each of two copies contains its own stray errors, and `%s` still ends the program',
  async (unowned) => {
    const { code, stdout, stderr } = await script(`
      const other = await import('${otherCopy()}/dist/bundle/index.js');
      for (const copy of [runtime, other]) copy.containStrayErrors();
      const fail = () => { throw new Error('owned'); };
      for (const copy of [runtime, other])
        for (const stray of [setImmediate, queueMicrotask, (run) => Promise.resolve().then(run)])
          console.log((await copy.spawn((self) => { stray(fail); return self.receive(); }).exited).kind);
      setImmediate(() => { ${unowned} });`).exited;
    expect([code, stdout, stderr.match(/crashed/g).length]).toEqual([1, 'error\n'.repeat(6), 6]);
    expect(stderr).toContain('Error: unowned');
  },
);
