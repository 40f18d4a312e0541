import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { launch, ROOT } from './program.js';

export const USER_CONFIG = {
  compilerOptions: { strict: true, exactOptionalPropertyTypes: true, target: 'es2022', module: 'nodenext' },
};

/** `installedIn` is the folder whose TypeScript is run. */
export function tsc(folder, flags = [], installedIn = ROOT) {
  const compiler = join(installedIn, 'node_modules/typescript/bin/tsc');
  return launch(process.execPath, [compiler, '--project', folder, ...flags]).exited;
}

/** The fixtures that use the types rightly and wrongly, by name. */
export function typedUses() {
  const names = readdirSync(join(ROOT, 'test/fixtures')).filter((name) => name.startsWith('typed-'));
  return Object.fromEntries(
    names.map((name) => [name.slice(0, -3), readFileSync(join(ROOT, 'test/fixtures', name), 'utf8')]),
  );
}

/** Checks modules against the built package's types, as a user's compiler would, and returns its complaints. */
export async function typeErrors(modules, installedIn = ROOT) {
  mkdirSync(join(ROOT, '.tmp'), { recursive: true });
  const folder = mkdtempSync(join(ROOT, '.tmp/types-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(USER_CONFIG));
  for (const [name, text] of Object.entries(modules)) writeFileSync(join(folder, `${name}.ts`), text);
  const { code, stdout, stderr } = await tsc(folder, ['--noEmit'], installedIn);
  return code === 0 ? '' : stdout + stderr || `tsc exited with ${code}`;
}
