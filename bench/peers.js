import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** On the project's own disk, since the system's temporary folder may be in memory, where a sync costs nothing. */
export const SCRATCH = fileURLToPath(new URL('../.tmp/bench', import.meta.url));

/** The path of a peer's program. Its npm package is installed at the first use, apart from the project's dependencies. */
export function peerProgram(name) {
  const folder = join(SCRATCH, 'peers', name);
  const program = join(folder, 'node_modules/.bin', name);
  if (!existsSync(program)) {
    mkdirSync(folder, { recursive: true });
    execFileSync('npm', ['install', '--no-save', '--no-audit', '--no-fund', '--prefix', folder, name], {
      stdio: ['ignore', 2, 2],
    });
  }
  return program;
}
