import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { ROOT } from './program.js';

const docs = readdirSync(join(ROOT, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'));

/** Every page of prose in the project. */
export const pages = ['README.md', 'CONTRIBUTING.md', ...docs.map((name) => `docs/${name}`)].map((path) => ({
  path,
  text: readFileSync(join(ROOT, path), 'utf8'),
}));

/** The text of the page of the manual that has this name. */
export function page(name) {
  return pages.find(({ path }) => path.startsWith('docs/') && path.endsWith(`/${name}.md`)).text;
}

/** Every code sample, by a name for its module. */
export function samples() {
  const all = pages.flatMap(({ path, text }) =>
    [...text.matchAll(/^```ts(?: title="([\w-]+)\.ts")?\n(.*?)^```/gms)].map(([, title, code], index) => [
      title ?? `${basename(path, '.md')}-${index + 1}`,
      code,
    ]),
  );
  return Object.fromEntries(all);
}
