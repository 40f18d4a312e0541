import fc from 'fast-check';
import hpack from 'hpack.js';
import { expect, test } from 'vitest';
import { Decoder } from '../../../../protocols/wire/http2/hpack/decoder.js';
import { Encoder } from '../../../../protocols/wire/http2/hpack/encoder.js';
import { huffmanDecode, huffmanEncode, huffmanLength } from '../../../../protocols/wire/http2/hpack/huffman.js';
import { Violation } from '../../../../protocols/wire/http2/violation.js';
import { bytes, literal } from '../../../support/frames.js';
import { decode, encode } from './harness.js';

const hex = (text) => Buffer.from(text, 'hex');
const latin1 = fc.uint8Array({ maxLength: 300 }).map((array) => Buffer.from(array).toString('latin1'));
const OBJECT_KEYS = ['constructor', '__proto__', 'toString', 'hasOwnProperty'];

function outcome(encoded, decoder?) {
  try {
    return decode(encoded, decoder);
  } catch (thrown) {
    if (thrown instanceof Violation) return thrown.name;
    throw thrown;
  }
}

test('any bytes are Huffman-coded as hpack.js codes them, and decode again', () => {
  fc.assert(
    fc.property(latin1, (text) => {
      const ours = Buffer.alloc(huffmanLength(text));
      expect(huffmanEncode(text, ours, 0)).toBe(ours.length);
      const theirs = hpack.encoder.create();
      theirs.encodeStr([...Buffer.from(text, 'latin1')], true);
      const prefixed = Buffer.concat(theirs.render());
      expect(prefixed.subarray(prefixed.length - ours.length)).toEqual(ours);
      expect(huffmanDecode(ours, 0, ours.length)).toBe(text);
    }),
  );
});

test('a text too long for the scratch buffer decodes whole', () => {
  const pairs = [['x', '0'.repeat(20_000)]];
  expect(decode(encode(new Encoder(), pairs))).toEqual(pairs);
});

test('any blocks survive any changes of table size', () => {
  const name = fc.constantFrom(':status', 'content-type', 'etag', 'cookie', 'x-a', 'x-b', ...OBJECT_KEYS);
  const value = fc.oneof(fc.constantFrom('200', '', 'a', ...OBJECT_KEYS), latin1);
  const step = fc.tuple(
    fc.array(fc.constantFrom(0, 80, 200, 4096, 9000), { maxLength: 2 }),
    fc.array(fc.tuple(name, value)),
  );
  fc.assert(
    fc.property(fc.array(step, { maxLength: 20 }), (steps) => {
      const [encoder, decoder] = [new Encoder(), new Decoder()];
      for (const [sizes, pairs] of steps) {
        for (const size of sizes) encoder.resize(size);
        if (sizes.length > 0) decoder.setLimit(sizes.at(-1) === 9000 ? 9000 : Math.max(...sizes));
        expect(decode(encode(encoder, pairs), decoder)).toEqual(pairs);
      }
    }),
  );
});

test('any bytes decode, or are refused as a violation', () => {
  fc.assert(
    fc.property(fc.uint8Array(), (array) => {
      const result = outcome(Buffer.from(array));
      expect(Array.isArray(result) || ['BAD_BLOCK', 'BAD_INDEX', 'BAD_TABLE_SIZE'].includes(result)).toBe(true);
    }),
  );
});

test('a repeated field becomes one byte, but a credential is marked never to be indexed', () => {
  const encoder = new Encoder();
  const twice = (name) => [0, 1].map(() => encode(encoder, [[name, 'value']]))[1];
  expect(twice('content-type')).toHaveLength(1);
  for (const name of ['authorization', 'proxy-authorization', 'cookie', 'set-cookie', 'x-api-key', 'x-csrf-token']) {
    expect([name, twice(name)[0] >> 4]).toEqual([name, 1]);
  }
  expect(twice(':authority')).toHaveLength(1);
});

test('RFC 7541 §4.2: a table that shrank and grew again announces both sizes, once', () => {
  const encoder = new Encoder();
  encoder.resize(0);
  encoder.resize(30);
  expect([encode(encoder, []), encode(encoder, [])]).toEqual([hex('203e'), hex('')]);
});

test('RFC 7541 §4.2: once the limit is lowered, the next block must shrink the table', () => {
  const lowered = () => {
    const decoder = new Decoder();
    decoder.setLimit(0);
    return decoder;
  };
  expect([outcome(hex('82'), lowered()), outcome(hex('2082'), lowered())]).toEqual([
    'BAD_TABLE_SIZE',
    [[':method', 'GET']],
  ]);
});

test('RFC 7541 §4.4: an entry larger than the table empties it', () => {
  const entry = (value) => bytes([0x40], literal('x'), literal(value));
  expect(outcome(bytes(entry('a'), [0xbe]))).toHaveLength(2);
  expect(outcome(bytes(entry('a'), entry('b'.repeat(5000)), [0xbe]))).toBe('BAD_INDEX');
});

test.each([
  ['a size update after a field', '8220', 'BAD_TABLE_SIZE'],
  ['a size above the limit', '3fe21f', 'BAD_TABLE_SIZE'],
  ['the index 0', '80', 'BAD_INDEX'],
  ['an index past the table', 'be', 'BAD_INDEX'],
  ['an integer without end', 'ffffffffffffff01', 'BAD_BLOCK'],
  ['a string past the block', '040561', 'BAD_BLOCK'],
  ['a name with no value', '04', 'BAD_BLOCK'],
  ['padding of zeros', '048118', 'BAD_BLOCK'],
  ['padding of a whole byte', '04821fff', 'BAD_BLOCK'],
  ['the end-of-string code', '0484ffffffff', 'BAD_BLOCK'],
])('%s is refused', (_, encoded, name) => {
  expect(outcome(hex(encoded))).toBe(name);
});
