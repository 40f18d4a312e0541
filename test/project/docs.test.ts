import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { clientShape } from '../../protocols/client/options.js';
import { serverSchema } from '../../protocols/server/options.js';
import { ROOT } from '../support/program.js';
import { typeErrors } from '../support/typescript.js';

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
].map((path) => ({
  path,
  text: readFileSync(join(ROOT, path), 'utf8'),
}));

test('every code sample compiles', async () => {
  const samples = pages.flatMap(({ path, text }) =>
    [...text.matchAll(/^```ts(?: title="([\w-]+)\.ts")?\n(.*?)^```/gms)].map(([, title, code], index) => [
      title ?? `${basename(path, '.md')}-${index + 1}`,
      code,
    ]),
  );
  expect(samples.length).toBeGreaterThan(pages.length);
  expect(await typeErrors(Object.fromEntries(samples))).toBe('');
});

test('every link leads somewhere, and the README lists every page', () => {
  const links = pages.flatMap(({ path, text }) =>
    [...text.matchAll(/\]\((?!https?:)([^)#]+)/g)].map(([, target]) => join(ROOT, path, '..', target)),
  );
  expect(links.filter((link) => !existsSync(link))).toEqual([]);
  expect(pages.slice(1).filter(({ path }) => !pages[0].text.includes(`(${path})`))).toEqual([]);
});

test("every one of a server's and a client's options is documented", () => {
  const manual = pages.map(({ text }) => text).join();
  expect(
    Object.keys({ ...serverSchema.shape, ...clientShape }).filter((option) => !manual.includes(`\`${option}\``)),
  ).toEqual([]);
});

test('every diagnostics channel is documented', () => {
  const sources = readdirSync(join(ROOT, 'dist'), { recursive: true }).filter((path) => path.endsWith('.js'));
  const code = sources.map((path) => readFileSync(join(ROOT, 'dist', path), 'utf8')).join();
  const channels = Array.from(code.matchAll(/(?:eventChannel\('|\bchannel\('remuda:)([\w:]+)'/g), ([, name]) => name);
  const { text } = pages.find(({ path }) => path === 'docs/diagnostics.md');
  expect(channels.length).toBeGreaterThan(9);
  expect(channels.filter((name) => !text.includes(`\`remuda:${name}\``))).toEqual([]);
});
