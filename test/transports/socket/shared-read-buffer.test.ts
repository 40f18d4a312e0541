import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { readIntoSharedBuffer } from '../../../transports/socket/shared-read-buffer.js';

const digest = (pieces) => createHash('sha256').update(Buffer.concat(pieces)).digest('hex');

test('sockets that share a read buffer each keep their own bytes, however they are sent and paused', async () => {
  let copies = 0;
  const copyOut = (shared, length) => ++copies && Buffer.from(shared.subarray(0, length));
  const server = net.createServer({ allowHalfOpen: true, pauseOnConnect: true }, (socket) => {
    const pieces = [];
    readIntoSharedBuffer(socket, copyOut);
    socket.on('data', (data) => pieces.push(data) % 3 === 0 && socket.pause() && setImmediate(() => socket.resume()));
    socket.on('end', () => socket.end(digest(pieces))).resume();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());

  async function send(sizes) {
    const pieces = sizes.map((size) => randomBytes(size));
    const socket = net.connect({ port: server.address().port, host: '127.0.0.1', noDelay: true });
    for (const piece of pieces) await new Promise((resolve) => socket.write(piece, () => setImmediate(resolve)));
    expect((await socket.end().toArray()).join('')).toBe(digest(pieces));
  }
  const sizes = fc.array(fc.constantFrom(1, 300, 16_383, 16_384, 32_768, 65_536, 200_000), { maxLength: 8 });
  const property = fc.asyncProperty(fc.array(sizes, { minLength: 2, maxLength: 4 }), (all) =>
    Promise.all(all.map(send)).then(() => {}),
  );
  await fc.assert(property, { numRuns: 20 });
  expect(copies).toBeGreaterThan(0);
});
