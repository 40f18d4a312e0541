import { expect, test } from 'vitest';
import { node } from '../support/program.js';

// Keeping even one small object for each would add several times this.
const FLAT = 1_000_000;

test.each([
  ['receives', 1_000_000],
  ['connections', 100_000],
])('after a flood of %s (%i) the heap is flat and every process is gone', { timeout: 300_000 }, async (work, count) => {
  const { stdout, stderr } = await node(['--expose-gc', 'test/fixtures/churn.js', work]).exited;
  expect(stderr).toBe('');
  const { done, growth, leftOver } = JSON.parse(stdout);
  expect([done, leftOver]).toEqual([count, 0]);
  expect(growth).toBeLessThan(FLAT);
});
