import { execFileSync } from 'node:child_process';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { tempFile } from '../support/files.js';
import { samples } from '../support/manual.js';
import { typedUses, typeErrors } from '../support/typescript.js';

// It is installed apart, because beside TypeScript 7 it would take over the command `tsc`.
test("the types and the manual's samples hold on TypeScript 5.9", { timeout: 300_000 }, async () => {
  const folder = dirname(tempFile('package.json', '{}'));
  execFileSync('npm', ['install', '--prefer-offline', 'typescript@5.9'], { cwd: folder, stdio: 'pipe' });
  expect(await typeErrors({ ...typedUses(), ...samples() }, folder)).toBe('');
});
