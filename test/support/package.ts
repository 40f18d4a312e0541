import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { ROOT } from './program.js';

export const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe' });

/** Packs the package into `folder`, and returns the tarball's path. */
export function pack(folder) {
  return join(folder, run(ROOT, 'npm', 'pack', '--silent', '--pack-destination', folder).trim());
}
