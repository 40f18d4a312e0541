import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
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
