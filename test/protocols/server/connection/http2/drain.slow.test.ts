import { expect, test } from 'vitest';
import { frameClient } from '../../../../support/frame-client.js';
import { get, grant, MAX } from '../../../../support/frames.js';
import { demo } from '../../../../support/program.js';

test('SIGTERM under 128 busy streams: each is answered or provably unprocessed, and the server exits', async () => {
  const server = await demo();
  const clients = await Promise.all([1, 2, 3, 4].map(() => frameClient(server, { window: MAX })));
  let answered = 0;
  // These clients go on opening streams whatever they are told, which is the worst case.
  async function keepBusy(client) {
    let nextId = 1;
    const unanswered = [];
    client.send(grant(0, MAX - 65_535));
    async function worker() {
      for (let round = 0; round < 5000; round++) {
        const id = nextId;
        nextId += 2;
        client.send(get(id, `/sleep?ms=${id % 40}`));
        const response = await client.response(id).catch(() => undefined);
        if (response === undefined) return unanswered.push(id);
        expect(response).toMatchObject({ status: 200, body: 'slept' });
        if (++answered === 500) server.child.kill('SIGTERM');
      }
    }
    await Promise.all(Array.from({ length: 32 }, worker));
    const { last } = client.take('GOAWAY').at(-1);
    expect([unanswered.length, unanswered.filter((id) => id <= last)]).toEqual([32, []]);
  }
  await Promise.all(clients.map(keepBusy));
  expect(await server.exited).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('4 connections finished, 0 forced'),
  });
});
