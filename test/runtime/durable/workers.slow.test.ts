import { expect, test } from 'vitest';
import { tempFile } from '../../support/files.js';
import { listening, node } from '../../support/program.js';

test('from another worker, calls are checked by their schemas, and values, errors and events keep their meaning', async () => {
  const env = { DATABASE: `${tempFile('unused')}.db` };
  const { url, child, exited } = await listening(node(['test/fixtures/durable.js'], { env }));
  expect(await (await fetch(url)).json()).toEqual({
    repeated: [2, 2],
    reused: ['DurableError', 'ID_REUSED', null],
    invalid: ['NodeError', 'REFUSED', null],
    private: ['NodeError', 'REFUSED', null],
    decline: ['HttpError', 'HTTP_ERROR', 409],
    unstorable: ['DurableError', 'UNSTORABLE', 'reply.run'],
    huge: ['DurableError', 'TOO_LARGE', 'reply'],
    stray: ['SyntaxError', null, null],
    date: 5,
    event: { seq: 1, event: 2 },
    snapshot: { seq: 1, state: { value: 2 } },
  });
  child.kill('SIGTERM');
  expect(await exited).toMatchObject({ code: 0, stderr: '' });
});
