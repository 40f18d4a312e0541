import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { pages } from '../support/manual.js';
import { typeErrors } from '../support/typescript.js';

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
