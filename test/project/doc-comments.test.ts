import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { tempFile } from '../support/files.js';
import { ROOT } from '../support/program.js';

const DECLARATION = /(\*\/\n)?^export (?:declare |abstract |async )*(?:interface|type|class|function\*?|const) (\w+)/gm;

/** Maps each name that a module exports to whether its first declaration has a doc comment. */
function exportsOf(path) {
  const text = readFileSync(path, 'utf8');
  const found = new Map();
  for (const [, comment, name] of text.matchAll(DECLARATION)) if (!found.has(name)) found.set(name, Boolean(comment));
  for (const [, names, from] of text.matchAll(/^export (?:type )?\{([^}]*)\}(?: from '(.*)\.js')?/gm)) {
    for (const [, name, alias = name] of names.matchAll(/(?:type )?(\w+)(?: as (\w+))?/g)) {
      const source = from ?? new RegExp(`^import [^;]*\\b${name}\\b[^;]* from '(.*)\\.js'`, 'm').exec(text)?.[1];
      found.set(alias, source !== undefined && exportsOf(join(dirname(path), `${source}.ts`)).get(name));
    }
  }
  return found;
}

const uncommented = (path) => [...exportsOf(path)].flatMap(([name, hasComment]) => (hasComment ? [] : name));

const entries = Object.entries(manifest.exports).flatMap(([entry, { types }]) =>
  types ? [[`remuda${entry.slice(1)}`, join(ROOT, types.replace('dist/', '').replace('.d.ts', '.ts'))]] : [],
);

test.each(entries)('every export of %s has a doc comment', (_, path) => {
  expect(exportsOf(path).size).toBeGreaterThan(0);
  expect(uncommented(path)).toEqual([]);
});

test('the check finds an export that has no comment', () => {
  const path = tempFile('module.ts', '/** One. */\nexport const one = 1;\n// Two.\nexport function two() {}\n');
  expect(uncommented(path)).toEqual(['two']);
});
