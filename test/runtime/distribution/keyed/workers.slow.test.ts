import { expect, test } from 'vitest';
import { keyedContract } from '../../../support/keyed-contract.js';
import { node } from '../../../support/program.js';

keyedContract(() => ({}));

test('a worker refuses keyed actors that have no node', async () => {
  const { code, stderr } = await node(['test/fixtures/keyed.js'], { env: { WITHOUT_NODE: '1' } }).exited;
  expect([code, stderr]).toEqual([1, expect.stringContaining('give keyedActors a node')]);
});
