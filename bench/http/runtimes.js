import { execFileSync } from 'node:child_process';
import { peerProgram } from '../peers.js';

const OFFLINE = { DO_NOT_TRACK: '1', BUN_ENABLE_CRASH_REPORTING: '0', DENO_NO_UPDATE_CHECK: '1', OTEL_DENO: 'false' };

export const BUN = { name: 'Bun', program: 'bun', flags: ['--no-install'], env: OFFLINE };
export const DENO = {
  name: 'Deno',
  program: 'deno',
  flags: ['run', '--no-config', '--no-lock', '--no-npm', '--no-remote', '--allow-net=127.0.0.1', '--allow-env=PEM'],
  env: OFFLINE,
};

/** Installs the runtimes among `contenders` that are not Node, and prints their versions. */
export function printVersions(contenders) {
  for (const { name, program, env } of new Set(contenders.flatMap(({ runtime }) => runtime ?? []))) {
    const text = execFileSync(peerProgram(program), ['--version'], {
      encoding: 'utf8',
      env: { ...process.env, ...env },
    });
    console.log(`${name} ${/\d\S+/.exec(text)[0]}`);
  }
}
