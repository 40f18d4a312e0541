import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { ROOT } from '../support/program.js';

/** The one public type whose inside is the runtime's own. */
const OPAQUE = 'ChildSpec';

/** A file of declarations, without comments: what it declares, what it takes from elsewhere, and what it exports. */
function read(path) {
  const text = readFileSync(path, 'utf8').replace(/^ *\/\*\*.*?\*\/\n|^\/\/\/[^\n]*\n|^ *#private;\n/gms, '');
  const [declared, sources, exported] = [new Map(), new Map(), new Set()];
  for (const statement of text.split(/^(?=[a-z])/m)) {
    const [, keyword, names, from] = /^(import|export) (?:type )?\{(.*)\} from '(\..*)\.js'/.exec(statement) ?? [];
    const own = /^(?:export )?(?:declare )?(?:abstract )?(?:interface|type|class|function|const) (\w+)/.exec(
      statement,
    )?.[1];
    if (own) declared.set(own, (declared.get(own) ?? '') + statement.replace(/^(export )?(declare )?/, ''));
    for (const name of names?.replaceAll('type ', '').match(/\w+/g) ?? [])
      sources.set(name, join(dirname(path), `${from}.d.ts`));
    if (statement.startsWith('export'))
      for (const name of own ? [own] : keyword ? names.replaceAll('type ', '').match(/\w+/g) : []) exported.add(name);
  }
  return { declared, sources, exported };
}

/** Adds a declaration to `found`, with every type that it is made of. A class counts only if it is exported. */
function gather(path, name, found, isExported) {
  const { declared, sources } = read(path);
  const text = declared.get(name);
  if (sources.has(name)) gather(sources.get(name), name, found, isExported);
  if (text === undefined || found.has(text) || name === OPAQUE || (!isExported && /^(abstract )?class/.test(text)))
    return;
  found.add(text);
  for (const word of new Set(text.match(/\w+/g)))
    if (declared.has(word) || sources.has(word)) gather(path, word, found, false);
}

test('the public API is as it was; an addition is taken up by `npx vitest run api --update`', async () => {
  const found = new Set();
  const entries = Object.entries(manifest.exports).flatMap(([entry, { types }]) => {
    if (types === undefined) return [];
    const names = [...read(join(ROOT, types)).exported].sort();
    for (const name of names) gather(join(ROOT, types), name, found, true);
    return names.map((name) => `remuda${entry.slice(1)}: ${name}\n`);
  });
  await expect([...entries, '\n', ...[...found].sort()].join('')).toMatchFileSnapshot('api.snapshot.txt');
});
