import { writeFileSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { tempFile } from './files.js';
import { listening, node } from './program.js';

/** Runs test/fixtures/release.js in a process group of its own, which is killed after the test. */
export async function startRelease(options = {}, env = {}, launchOptions = {}) {
  const RELEASE = tempFile('release', 'good');
  const launched = node(['test/fixtures/release.js'], {
    env: { OPTIONS: JSON.stringify(options), RELEASE, ...env },
    detached: true,
    ...launchOptions,
  });
  let hasClosed = false;
  launched.exited.then(() => {
    hasClosed = true;
  });
  onTestFinished(async () => {
    if (!hasClosed) process.kill(-launched.child.pid, 'SIGKILL');
    await launched.exited;
  });
  const program = await listening(launched);
  let asked = 0;
  async function command(name = 'info') {
    const line = `${name}${++asked}`;
    program.child.stdin.write(`${line}\n`);
    return JSON.parse((await program.printed(new RegExp(`^${line}=(.*)\n`, 'm')))[1]);
  }
  return {
    ...program,
    command,
    roll: async () => (await command('roll')).outcome,
    ready: async () => (await command()).workers.flatMap(({ status, osPid }) => (status === 'ready' ? osPid : [])),
    deploy: (release) => writeFileSync(RELEASE, release),
    forks: () => program.output.stdout.split('forked\n').length - 1,
  };
}
