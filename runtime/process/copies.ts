// Notices that a program has loaded the package from two places. Each copy then has its own processes, names and groups.

import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A value that all the copies in this thread share. Copies may be of different releases, so its shape is fixed for good. */
export function sharedByCopies<T>(name: string, initial: T): T {
  const key = Symbol.for(`remuda.${name}`);
  if (!(key in globalThis)) Object.defineProperty(globalThis, key, { value: initial });
  return Reflect.get(globalThis, key);
}

/** The version of each copy, by its folder. The same files may be loaded again, as test runners do, and count once. */
const copies = sharedByCopies('copies', new Map<string, string>());

export function registerCopy(): void {
  const { folder, version } = ownCopy();
  if (copies.has(folder)) return;
  copies.set(folder, version);
  if (copies.size === 1) return;
  const harm = 'A pid, child, route or group of one copy does not work with another.';
  process.emitWarning(`This program has loaded ${describeCopies()}. ${harm} ${ADVICE}`, { code: 'REMUDA_COPIES' });
}

/** What to add to the error for a value that is not an instance of this copy's class. Empty if there is one copy. */
export function otherCopyHint(): string {
  return copies.size < 2
    ? ''
    : `. It may come from another copy, as this program has loaded ${describeCopies()}. ${ADVICE}`;
}

const ADVICE = 'Run "npm ls remuda" to see what needs each, and "npm dedupe" to keep one.';

function describeCopies(): string {
  const each = Array.from(copies, ([folder, version]) => `${version} in ${folder}`);
  return `${copies.size === 2 ? 'two' : copies.size} copies of remuda: ${each.join(' and ')}`;
}

/** In a bundle the package has no manifest, and this module may have no URL. */
function ownCopy(): { folder: string; version: string } {
  const file = import.meta.url?.startsWith('file:') ? fileURLToPath(import.meta.url) : 'a bundle';
  // The source and the published files are two folders below the manifest, and the compiler's output is three.
  const above = dirname(dirname(dirname(file)));
  for (const folder of [above, dirname(above)]) {
    try {
      const { name, version } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
      if (name === 'remuda') return { folder, version };
    } catch {
      // There is no manifest here.
    }
  }
  return { folder: file, version: 'an unknown version' };
}
