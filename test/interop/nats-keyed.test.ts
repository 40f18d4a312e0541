import { daemon } from '../support/daemons.js';
import { tempFile } from '../support/files.js';
import { keyedContract } from '../support/keyed-contract.js';

keyedContract(async () => {
  const { port } = await daemon('nats-server', (free) => [
    '-a',
    '127.0.0.1',
    '-p',
    String(free),
    '-js',
    '-sd',
    tempFile('store'),
  ]);
  return { NATS: `127.0.0.1:${port}` };
});
