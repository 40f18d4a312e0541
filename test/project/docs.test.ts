import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { clientShape } from '../../protocols/client/options.js';
import { serverSchema } from '../../protocols/server/options.js';
import { page, pages } from '../support/manual.js';
import { ROOT } from '../support/program.js';

test('every link leads to a file, and to a heading if it names one', () => {
  const anchorsOf = (path) =>
    Array.from(readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm), ([, heading]) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap(({ path, text }) =>
    [...text.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file === '' ? join(ROOT, path) : join(ROOT, path, '..', file);
      return existsSync(target) && (anchor === undefined || anchorsOf(target).includes(anchor))
        ? []
        : `${path}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

test('the index lists every page', () => {
  const paths = pages.flatMap(({ path }) => /^docs\/(\w.*\/.*)/.exec(path)?.[1] ?? []);
  expect(paths.length).toBeGreaterThan(50);
  expect(paths.filter((path) => !page('README').includes(`(${path})`))).toEqual([]);
});

/** The names in the first column of the tables of options in `text`. A mention anywhere else does not count. */
function optionsIn(text) {
  const tables = text.match(/^\| (?:Child o|O)ption.*\n(?:\|.*\n)+/gm) ?? [];
  return tables.flatMap((table) => table.match(/^\|[^|]*/gm).flatMap((cell) => cell.match(/(?<=`)\w+/g) ?? []));
}

const [serverLimits, clientLimits] = page('limits').split('## The client');

const [http2Guards] = /^## HTTP\/2's guards.*?^## /ms.exec(serverLimits);

test.each([
  ['a server', serverSchema.shape, [serverLimits, ...['handlers', 'http2', 'listeners', 'supervision'].map(page)]],
  ['a client', clientShape, [clientLimits.split('\n## ')[0], http2Guards, page('client'), page('http2')]],
])('each option of %s has a row in a table of its own pages', (_, shape, texts) => {
  const documented = texts.flatMap(optionsIn);
  expect(Object.keys(shape).filter((option) => !documented.includes(option))).toEqual([]);
});

test('every diagnostics channel is documented', () => {
  const sources = readdirSync(join(ROOT, 'dist'), { recursive: true }).filter((path) => path.endsWith('.js'));
  const code = sources.map((path) => readFileSync(join(ROOT, 'dist', path), 'utf8')).join();
  const channels = Array.from(code.matchAll(/(?:eventChannel\('|\bchannel\('remuda:)([\w:]+)'/g), ([, name]) => name);
  const text = page('diagnostics');
  expect(channels.length).toBeGreaterThan(9);
  expect(channels.filter((name) => !text.includes(`\`remuda:${name}\``))).toEqual([]);
});
