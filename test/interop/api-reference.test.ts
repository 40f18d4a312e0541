import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { tempFile } from '../support/files.js';
import { ROOT } from '../support/program.js';

const pagesIn = (folder) =>
  Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')]));

test('the API reference is current; `npm run build && npm run docs:api` renews it', { timeout: 300_000 }, () => {
  const folder = dirname(tempFile('README.md', ''));
  execFileSync(process.execPath, [join(ROOT, 'scripts/api-reference.js'), folder], { stdio: 'pipe' });
  const [fresh, committed] = [pagesIn(folder), pagesIn(join(ROOT, 'docs/reference/api'))];
  expect(Object.keys(committed)).toEqual(Object.keys(fresh));
  for (const [name, text] of Object.entries(fresh)) {
    expect(committed[name], name).toBe(text);
    expect(text, name).not.toContain(ROOT);
  }
});
