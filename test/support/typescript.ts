import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { launch, ROOT } from './program.js';

export const USER_CONFIG = {
  compilerOptions: { strict: true, exactOptionalPropertyTypes: true, target: 'es2022', module: 'nodenext' },
};

export function tsc(folder, ...flags) {
  return launch(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc'), '--project', folder, ...flags])
    .exited;
}

/** Checks modules against the built package's types, as a user's compiler would, and returns its complaints. */
export async function typeErrors(modules) {
  mkdirSync(join(ROOT, '.tmp'), { recursive: true });
  const folder = mkdtempSync(join(ROOT, '.tmp/types-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(USER_CONFIG));
  for (const [name, text] of Object.entries(modules)) writeFileSync(join(folder, `${name}.ts`), text);
  const { code, stdout, stderr } = await tsc(folder, '--noEmit');
  return code === 0 ? '' : stdout + stderr || `tsc exited with ${code}`;
}
