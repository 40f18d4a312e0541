import { Duplex } from 'node:stream';
import { connect } from 'node:tls';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { peekServerName } from '../../../transports/tls/client-hello.js';
import { gate } from '../../support/processes.js';

async function helloOf(options) {
  const hello = gate();
  const client = connect({
    socket: new Duplex({ read() {}, write: (bytes) => hello.open(Buffer.from(bytes)) }),
    ...options,
  });
  client.on('error', () => {});
  return hello.finally(() => client.destroy());
}

/** The name in `bytes`, having checked that all of them are still there to be read. */
async function peek(bytes) {
  let rest = bytes;
  const read = async ({ length }) => {
    if (rest.length < length) return undefined;
    const taken = rest.subarray(0, length);
    rest = rest.subarray(length);
    return taken;
  };
  const unread = (back) => {
    rest = Buffer.concat([back, rest]);
  };
  const name = await peekServerName({ read, unread });
  expect(rest.equals(bytes)).toBe(true);
  return name;
}

test.each(['TLSv1.2', 'TLSv1.3'])(
  'in %s the name is found, however the hello is cut into records',
  async (maxVersion) => {
    expect(await peek(await helloOf({ maxVersion }))).toBeUndefined();
    const message = (await helloOf({ servername: 'A.test', maxVersion })).subarray(5);
    await fc.assert(
      fc.asyncProperty(fc.integer({ min: 1, max: 400 }), async (size) => {
        const records = [];
        for (let at = 0; at < message.length; at += size) {
          const fragment = message.subarray(at, at + size);
          records.push(Buffer.of(0x16, 3, 1, fragment.length >> 8, fragment.length & 0xff), fragment);
        }
        expect(await peek(Buffer.concat([...records, Buffer.from('later')]))).toBe('a.test');
      }),
    );
  },
);

test('a damaged or cut hello gives a printable name or none, and never throws', async () => {
  const hello = await helloOf({ servername: 'a.test' });
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 }),
      fc.nat(2 * hello.length),
      async (damage, end) => {
        const bytes = Buffer.from(hello);
        for (const [at, byte] of damage) bytes[at % bytes.length] = byte;
        expect((await peek(bytes.subarray(0, end))) ?? 'none').toMatch(/^[!-~]+$/);
      },
    ),
    { numRuns: 2000 },
  );
});
