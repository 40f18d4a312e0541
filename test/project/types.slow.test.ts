import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { typeErrors } from '../support/typescript.js';

test('messages, calls and route parameters are typed', async () => {
  const uses = readFileSync(new URL('../fixtures/typed-uses.ts', import.meta.url), 'utf8');
  expect(await typeErrors({ uses })).toBe('');
});
