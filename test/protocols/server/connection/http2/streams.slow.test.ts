import { expect, test } from 'vitest';
import { nodeClient } from '../../../../support/node-client.js';
import { demo } from '../../../../support/program.js';

test('stray errors in the demo cost their own streams a 500', async () => {
  const client = await nodeClient(await demo());
  const paths = ['/sleep?ms=30', ...['throw', 'reject', 'stray', 'timer'].map((how) => `/crash?how=${how}`), '/hello'];
  const responses = await Promise.all(paths.map((path) => client.ask(`GET ${path}`)));
  expect(responses.map(({ status }) => status)).toEqual([200, 500, 500, 500, 500, 200]);
});
