import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { clientShape } from '../../protocols/client/options.js';
import { serverSchema } from '../../protocols/server/options.js';
import { page, pages } from '../support/manual.js';
import { ROOT } from '../support/program.js';
import { filesIn, sources } from '../support/sources.js';

const withoutCodeBlocks = (text) => text.replace(/^ *```.*?^ *```/gms, '');

/** The anchors that GitHub gives the headings of a page. It numbers a heading that repeats. */
function anchorsOf(text) {
  const slugs = Array.from(withoutCodeBlocks(text).matchAll(/^#+ (.*)/gm), ([, heading]) =>
    heading
      .replace(/\]\(.*?\)/g, '')
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const repeats = slugs.slice(0, index).filter((earlier) => earlier === slug).length;
    return repeats === 0 ? slug : `${slug}-${repeats}`;
  });
}

const anchors = new Map();

/** Whether a link that is relative to `folder` leads to a file, and to a heading if it names one. */
function leadsSomewhere(folder, link) {
  const [file, anchor] = link.split('#');
  const target = join(ROOT, folder, decodeURIComponent(file));
  if (!existsSync(target)) return false;
  if (anchor === undefined) return true;
  if (!anchors.has(target)) anchors.set(target, anchorsOf(readFileSync(target, 'utf8')));
  return anchors.get(target).includes(anchor);
}

/** Reads inline links, images, the definitions of reference links, and links in HTML. */
function brokenLinks({ path, text }) {
  const prose = withoutCodeBlocks(text).replace(/`[^`\n]*`/g, '');
  return (prose.match(/(?<=\]\(|^\[[^\]\n]+\]: |\b(?:href|src)=")[^\s)"]+/gm) ?? [])
    .filter((link) => !/^(https?|mailto):/.test(link))
    .filter((link) => !leadsSomewhere(dirname(path), link.startsWith('#') ? basename(path) + link : link))
    .map((link) => `${path}: ${link}`);
}

/** A path in code or in a comment is relative to the root, unless it starts with a dot. */
function brokenPaths({ path, text }) {
  return (
    text.match(/(?<![\w/.:-])(?:\.\.?\/)*(?:docs\/[\w/.-]+|README|CHANGELOG|CONTRIBUTING)\.md(?:#[\w-]+)?/g) ?? []
  )
    .filter((name) => !leadsSomewhere(name.startsWith('.') ? dirname(path) : '', name))
    .map((name) => `${path}: ${name}`);
}

const programs = [...sources, ...filesIn('examples', 'bench')];

test('every relative link leads to a file, and to a heading if it names one', () => {
  const inRoot = readdirSync(ROOT)
    .filter((path) => path.endsWith('.md'))
    .map((path) => ({ path, text: readFileSync(join(ROOT, path), 'utf8') }));
  const markdown = [...inRoot, ...filesIn('docs'), ...programs].filter(({ path }) => path.endsWith('.md'));
  expect(markdown.flatMap(brokenLinks)).toEqual([]);
});

test('every page that the source or an example names exists', () => {
  expect(programs.filter(({ path }) => !path.endsWith('.md')).flatMap(brokenPaths)).toEqual([]);
});

test('the checks of links and paths find those that are broken', () => {
  const good = '[a](limits.md#fixed) [`b`](#the-client) [c](https://example.org/x.md) `[d](code.md)`';
  const bad = '[e](gone.md) [f](limits.md#gone) [g](#gone) <img src="gone.png">\n[h]: ../gone.md';
  expect(brokenLinks({ path: 'docs/reference/limits.md', text: `${good} ${bad}` })).toEqual(
    ['gone.md', 'limits.md#gone', '#gone', 'gone.png', '../gone.md'].map((link) => `docs/reference/limits.md: ${link}`),
  );
  const text = '// See docs/reference/limits.md#fixed, ../docs/README.md and docs/gone.md.';
  expect(brokenPaths({ path: 'examples/a.ts', text })).toEqual(['examples/a.ts: docs/gone.md']);
});

test('the index lists every page, and the API reference has an index of its own', () => {
  const paths = pages.flatMap(({ path }) => /^docs\/(?!reference\/api\/remuda)(\w.*\/.*)/.exec(path)?.[1] ?? []);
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
  const built = readdirSync(join(ROOT, 'dist'), { recursive: true }).filter((path) => path.endsWith('.js'));
  const code = built.map((path) => readFileSync(join(ROOT, 'dist', path), 'utf8')).join();
  const channels = Array.from(code.matchAll(/(?:eventChannel\('|\bchannel\('remuda:)([\w:]+)'/g), ([, name]) => name);
  const text = page('diagnostics');
  expect(channels.length).toBeGreaterThan(9);
  expect(channels.filter((name) => !text.includes(`\`remuda:${name}\``))).toEqual([]);
});
