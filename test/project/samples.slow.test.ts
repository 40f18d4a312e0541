import { expect, test } from 'vitest';
import { pages, samples } from '../support/manual.js';
import { typeErrors } from '../support/typescript.js';

test('every code sample compiles', async () => {
  expect(Object.keys(samples()).length).toBeGreaterThan(pages.length);
  expect(await typeErrors(samples())).toBe('');
});
