import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Channel, OVERHEAD } from '../../../runtime/distribution/channel.js';

function pair(maxPacket = 1e6, isLossy = [false, false]) {
  const [a, b] = ['a@1', 'b@1'].map((address, index) => {
    const sent = [];
    return Object.assign(
      new Channel(
        { maxPacket, isLossy: isLossy[index], send: (packet) => sent.push(packet) },
        address,
        'other',
        index + 1,
      ),
      {
        sent,
      },
    );
  });
  return { a, b };
}

const deliver = (packet, to) => to.accept(JSON.parse(packet), packet.length);

test('unless both ends can resend, what is accepted has no gap, a loss is always found, and no packet is too large', () => {
  const step = fc.oneof(fc.nat(400), fc.constantFrom('beat', 'deliver', 'deliver', 'drop'));
  const abilities = fc.constantFrom([false, false], [true, false], [false, true]);
  fc.assert(
    fc.property(fc.array(step, { size: 'medium' }), abilities, (steps, isLossy) => {
      const { a, b } = pair(1500, isLossy);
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

/** Two ends that can resend and have met. */
function met(maxPacket?) {
  const { a, b } = pair(maxPacket, [true, true]);
  for (const [from, to] of [
    [a, b],
    [b, a],
  ]) {
    from.beat();
    deliver(from.sent.shift(), to);
  }
  return { a, b };
}

const request = (got, fields = {}) => ({ epoch: 2, toEpoch: 1, got, ...fields });

test('however packets are lost or delayed in both directions, each signal arrives once and in order', () => {
  const action = fc.oneof(
    fc.nat(400),
    fc.constantFrom('flush', 'beat', 'resume', 'deliver', 'deliver', 'deliver', 'drop', 'delay'),
  );
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(1), action), { size: 'large', maxLength: 300 }), (steps) => {
      const ends = Object.values(met(1500)).map((channel) => ({ channel, posted: 0, accepted: [] }));
      function take(from) {
        const text = ends[from].channel.sent.shift();
        const [packet, { channel, accepted }] = [JSON.parse(text), ends[1 - from]];
        const verdict = packet.type === 'resend' ? (channel.resend(packet) ?? 'skip') : deliver(text, channel);
        if (Buffer.byteLength(text) > 1500) throw new Error('A packet is too large');
        if (verdict === 'next') accepted.push(...packet.orders.map(([n]) => n));
        else if (verdict !== 'skip') throw new Error(`The channel ended: ${verdict}`);
      }
      for (const [from, each] of steps) {
        const { channel } = ends[from];
        if (typeof each === 'number') channel.post(JSON.stringify([ends[from].posted++, '€'.repeat(each)]));
        else if (each in channel) channel[each]();
        else if (each === 'drop') channel.sent.shift();
        else if (each === 'delay') channel.sent.push(...channel.sent.splice(0, 1));
        else if (channel.sent.length > 0) take(from);
      }
      // The carrier now loses nothing. One heartbeat repairs every loss, once what was under way has arrived.
      for (const isBeating of [false, true]) {
        for (const { channel } of ends) if (isBeating) channel.beat();
        for (let round = 0; round < 10; round++) {
          for (const from of [0, 1]) while (ends[from].channel.sent.length > 0) take(from);
        }
      }
      for (const [from, { posted, channel }] of ends.entries()) {
        expect([ends[1 - from].accepted, channel.hasGap, channel.sent]).toEqual([
          Array.from({ length: posted }, (_, n) => n),
          false,
          [],
        ]);
      }
    }),
  );
});

test('a reconnection recovers the last packet in each direction, with no wait for a heartbeat', () => {
  const { a, b } = met();
  const lost = [a, b].map((channel) => {
    channel.post('1');
    channel.flush();
    return channel.sent.pop();
  });
  a.resume();
  const [beat, asking] = a.sent.splice(0);
  deliver(beat, b);
  b.resend(JSON.parse(asking));
  a.resend(JSON.parse(b.sent.shift()));
  expect([a.sent[0], b.sent[0]]).toEqual(lost);
});

test('a gap is reported once between heartbeats, and a repeated request is answered only a few times', () => {
  const { a, b } = met();
  for (let count = 0; count < 10; count++) a.beat();
  for (const packet of a.sent.splice(0).slice(1)) deliver(packet, b);
  expect(b.sent.map((text) => JSON.parse(text).type)).toEqual(['resend']);
  for (let count = 0; count < 100; count++) a.resend(JSON.parse(b.sent[0]));
  expect(a.sent.length).toBe(3 * 10);
});

test('the packet that opened a channel is never sent again, since it could open a second one', () => {
  const { a } = pair(1e6, [true, true]);
  a.beat();
  expect([a.resend(request(0)), a.sent.length]).toEqual(['gap', 1]);
});

test('a lost answer to that packet is sent again', () => {
  const { a, b } = pair(1e6, [true, true]);
  a.beat();
  deliver(a.sent.shift(), b);
  b.beat();
  b.beat();
  expect(deliver(b.sent.splice(0)[1], a)).toBe('skip');
  b.resend(JSON.parse(a.sent.shift()));
  expect(b.sent.map((packet) => deliver(packet, a))).toEqual(['next', 'next']);
});

test('an acknowledgement of what was never sent, or of part of a packet, is malformed', () => {
  const acknowledging = ({ a }, seq, got) => a.accept({ epoch: 2, toEpoch: 1, seq, got }, 1);
  const halfway = () => {
    const ends = met();
    ends.a.post(`"${'x'.repeat(1000)}"`);
    ends.a.flush();
    return ends;
  };
  expect([
    acknowledging(pair(), 0, 1),
    acknowledging(met(), 1, 1e9),
    acknowledging(halfway(), 1, 500),
    met().a.resend(request(1e9)),
    halfway().a.resend(request(500)),
  ]).toEqual(Array(5).fill('malformed'));
});

test('a request from another channel is ignored', () => {
  const { a } = met();
  a.beat();
  a.sent.length = 0;
  for (const fields of [{ epoch: 7 }, { toEpoch: 7 }]) expect(a.resend(request(1e9, fields))).toBeUndefined();
  expect(a.sent).toEqual([]);
});

test('the envelope fits its reserve with the longest name', () => {
  const sent = [];
  const carrier = { maxPacket: 1e6, isLossy: true, send: (packet) => sent.push(packet) };
  new Channel(carrier, `${'n'.repeat(64)}@${'0'.repeat(16)}`, 'other', 1).beat();
  // Each of the four numbers may grow from 1 digit to 16.
  expect(sent[0].length + 4 * 15).toBeLessThanOrEqual(OVERHEAD);
});
