import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DeflateCodec } from '../../../../protocols/common/websocket-codec.js';
import { parseField } from '../../../../protocols/wire/headers/parsed.js';
import {
  acceptOffer,
  makeOffer,
  parseExtensionResponse,
} from '../../../../protocols/wire/websocket/deflate-parameters.js';
import { Machine } from '../../../../protocols/wire/websocket/machine.js';
import { wsFrame } from '../../../support/websocket.js';

function end(options = {}) {
  const written = [];
  return Object.assign(new Machine({ maxMessageSize: 100_000, ...options }, { write: (data) => written.push(data) }), {
    written,
  });
}

/** The events of `bytes`, given `step` at a time. */
function feed(machine, bytes, step) {
  const events = [];
  for (let at = 0; at < bytes.length; at += step) {
    machine.receive(Buffer.from(bytes.subarray(at, at + step)));
    for (let event = machine.next(); event !== undefined; event = machine.next()) events.push(event);
  }
  return events;
}

const step = fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 100, max: 3000 }));
const payload = fc
  .tuple(fc.string({ unit: 'binary' }), fc.integer({ min: 1, max: 80 }), fc.boolean())
  .map(([text, times, isText]) => (isText ? text.repeat(times) : Buffer.from(text.repeat(times))));
const bits = fc.integer({ min: 8, max: 15 });
const wishes = fc.record({
  serverContextTakeover: fc.boolean(),
  clientContextTakeover: fc.boolean(),
  serverMaxWindowBits: bits,
  clientMaxWindowBits: bits,
  threshold: fc.constantFrom(0, 50),
  level: fc.constant(6),
});
const extensions = (header) => parseField('sec-websocket-extensions', header);

test('two ends agree on any terms, and then understand each other however the bytes are split', () => {
  fc.assert(
    fc.property(
      wishes,
      wishes,
      fc.boolean(),
      fc.array(payload, { maxLength: 5 }),
      fc.integer(),
      step,
      (ours, theirs, compresses, once, key, size) => {
        const { terms, header } = acceptOffer(extensions(makeOffer(theirs)), ours);
        expect(parseExtensionResponse(extensions(header)[0], theirs)).toEqual(terms);
        const server = end({ codec: compresses ? new DeflateCodec(ours, terms, 'server') : undefined });
        const client = end({
          codec: compresses ? new DeflateCodec(theirs, terms, 'client') : undefined,
          nextKey: () => key,
        });
        const messages = [...once, ...once];
        const hex = (data) => `${typeof data} ${Buffer.from(data).toString('hex')}`;
        for (const [from, to] of [
          [server, client],
          [client, server],
        ]) {
          for (const message of messages) from.sendMessage(message);
          expect(feed(to, Buffer.concat(from.written), size).map(({ data }) => hex(data))).toEqual(messages.map(hex));
        }
      },
    ),
    { numRuns: 100 },
  );
});

test('any frames, sound or not, give the same events however they are split', () => {
  const body = fc.array(fc.constantFrom(0x03, 0x61, 0xe8, 0xe2, 0x82, 0xac, 0xf0, 0x9f), { maxLength: 5 });
  const options = fc.record({ fin: fc.boolean(), rsv: fc.constantFrom(0, 0, 0, 0, 0, 0, 4) });
  const frames = fc.array(fc.tuple(fc.constantFrom(0, 0, 0, 1, 2, 2, 8, 9, 10), body, options));
  fc.assert(
    fc.property(frames, step, (all, size) => {
      const bytes = Buffer.concat(all.map((each) => wsFrame(...each)));
      expect(feed(end(), bytes, size)).toEqual(feed(end(), bytes, bytes.length));
    }),
    { numRuns: 2000 },
  );
});

test('text fails at the very byte after which it could not be UTF-8', () => {
  const bytes = fc.array(
    fc.constantFrom(0x61, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc1, 0xc2, 0xe0, 0xe1, 0xed, 0xf0, 0xf4, 0xf5),
  );
  fc.assert(
    fc.property(bytes, (all) => {
      const [machine, decoder] = [end(), new TextDecoder('utf-8', { fatal: true })];
      feed(machine, wsFrame('text', '', { fin: false }), 9);
      for (const byte of all) {
        const [breach] = feed(machine, wsFrame('continuation', [byte], { fin: false }), 9);
        const decode = () => decoder.decode(Buffer.of(byte), { stream: true });
        if (breach) return void expect(decode).toThrow();
        expect(decode).not.toThrow();
      }
    }),
    { numRuns: 1000 },
  );
});

test.each(['text '.repeat(99), Buffer.from('bytes'.repeat(99))])(
  'a broadcast is encoded and compressed once: %#',
  (message) => {
    const terms = { serverContextTakeover: false, serverMaxWindowBits: 15, threshold: 0, level: 6 };
    const ends = [0, 1, 0, 1].map((compresses) =>
      end({ codec: compresses ? new DeflateCodec(terms, terms, 'server') : undefined }),
    );
    for (const each of ends) each.sendMessage(message);
    expect(new Set(ends.map(({ written }) => written[0])).size).toBe(2);
  },
);

test('bytes that have changed since they were last sent are encoded afresh', () => {
  const [machine, bytes] = [end(), Buffer.from('a')];
  machine.sendMessage(bytes);
  machine.sendMessage(bytes.fill('b'));
  expect(machine.written.map((frame) => frame.toString('latin1', 2))).toEqual(['a', 'b']);
});
