import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Channel } from '../../../runtime/distribution/channel.js';

function pair(maxPacket = 1e6) {
  const [a, b] = ['a@1', 'b@1'].map((address, index) => {
    const sent = [];
    return Object.assign(new Channel({ maxPacket, send: (packet) => sent.push(packet) }, address, 'other', index + 1), {
      sent,
    });
  });
  return { a, b };
}

const deliver = (packet, to) => to.accept(JSON.parse(packet), packet.length);

test('however packets are lost, what is accepted has no gap, a loss is always found, and no packet is too large', () => {
  const step = fc.oneof(fc.nat(400), fc.constantFrom('beat', 'deliver', 'deliver', 'drop'));
  fc.assert(
    fc.property(fc.array(step, { size: 'medium' }), (steps) => {
      const { a, b } = pair(1500);
      const accepted = [];
      let [posted, hasDropped, isOver] = [0, false, false];
      function take() {
        const packet = a.sent.shift();
        expect(Buffer.byteLength(packet)).toBeLessThanOrEqual(1500);
        isOver ||= deliver(packet, b) !== 'next';
        if (!isOver) accepted.push(...JSON.parse(packet).orders.map(([n]) => n));
      }
      for (const each of [...steps, 'beat']) {
        if (typeof each === 'number') a.post(JSON.stringify([posted++, '€'.repeat(each)]));
        else if (each === 'beat') a.beat();
        else if (a.sent.length > 0 && each === 'deliver') take();
        else hasDropped = a.sent.shift() !== undefined || hasDropped;
      }
      while (a.sent.length > 0) take();
      expect([accepted, isOver]).toEqual([
        Array.from({ length: hasDropped ? accepted.length : posted }, (_, n) => n),
        hasDropped,
      ]);
    }),
  );
});

test('a sender is asked to wait until its peer has confirmed', async () => {
  const { a, b } = pair();
  for (let count = 0; count < 100 && a.room === undefined; count++) a.post(`"${'x'.repeat(100_000)}"`);
  const { room } = a;
  expect(a.sent.splice(0).map((packet) => deliver(packet, b))).toEqual(Array(11).fill('next'));
  b.flush();
  deliver(b.sent[0], a);
  expect([await room, a.room]).toEqual([undefined, undefined]);
});
