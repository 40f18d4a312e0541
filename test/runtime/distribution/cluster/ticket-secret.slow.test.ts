import { once } from 'node:events';
import { connect } from 'node:tls';
import { expect, test } from 'vitest';
import { authority, localhost } from '../../../support/certificates.js';
import { eventually } from '../../../support/processes.js';
import { startRelease } from '../../../support/release.js';

const start = () => startRelease({}, { TLS: localhost.cert + localhost.key, NODE_CLUSTER_SCHED_POLICY: 'rr' });

async function visit({ port }, options, path = '/') {
  const socket = connect({ port, host: '127.0.0.1', servername: 'localhost', ca: authority.cert, ...options });
  let session: Buffer | undefined;
  socket.on('session', (ticket) => {
    session = ticket;
  });
  await once(socket, 'secureConnect');
  const isResumed = socket.isSessionReused();
  socket.write(`GET ${path} HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n`);
  return { osPid: /\d+$/.exec((await socket.toArray()).join(''))[0], isResumed, session };
}

/** Whether the session resumes at each of the two workers. */
async function resumes(server, options) {
  const byWorker = new Map();
  for (let count = 0; count < 100 && byWorker.size < 2; count++) {
    const { osPid, isResumed } = await visit(server, options);
    byWorker.set(osPid, isResumed);
  }
  return [...byWorker.values()];
}

test.each(['TLSv1.2', 'TLSv1.3'])(
  'in %s a session resumes at any worker, until one replaces the keys',
  async (maxVersion) => {
    const server = await start();
    const old = { maxVersion, session: (await visit(server, { maxVersion })).session };
    expect(await resumes(server, old)).toEqual([true, true]);
    await server.roll();
    expect(await resumes(server, old)).toEqual([true, true]);

    await visit(server, {}, '/rotate');
    await eventually(() => resumes(server, old)).toEqual([false, false]);
    const fresh = { maxVersion, session: (await visit(server, { maxVersion })).session };
    await server.roll();
    expect([await resumes(server, old), await resumes(server, fresh)]).toEqual([
      [false, false],
      [true, true],
    ]);
  },
);

test('a session does not resume in another cluster with the same certificate', async () => {
  const [one, other] = await Promise.all([start(), start()]);
  expect(await resumes(other, { session: (await visit(one, {})).session })).toEqual([false, false]);
});
