import { expect, test } from 'vitest';
import { typedUses, typeErrors } from '../support/typescript.js';

test('messages, calls and route parameters are typed', async () => {
  expect(await typeErrors(typedUses())).toBe('');
});
