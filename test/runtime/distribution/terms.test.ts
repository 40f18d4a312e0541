import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Encoder, revive } from '../../../runtime/distribution/terms.js';

const encode = (value, limit = 1e6) => new Encoder(undefined, limit).encode(value);
const decode = (text) => revive(JSON.parse(text), undefined);

test('data comes back as it went, whatever its keys look like', () => {
  const key = fc.oneof(fc.constantFrom('$', 'v', '__proto__', 'constructor'), fc.string({ unit: 'binary' }));
  const values = [
    fc.constantFrom('pid', 'object', undefined, null, true),
    fc.double(),
    fc.bigInt(),
    fc.date(),
    fc.uint8Array(),
    fc.string({ unit: 'binary' }),
  ];
  fc.assert(
    fc.property(fc.anything({ key, values, withMap: true, withSet: true, maxDepth: 4 }), (value) => {
      expect(decode(String(Buffer.from(encode(value))))).toEqual(value);
    }),
  );
});

test('an error keeps its name, message, code and stack', () => {
  const error = Object.assign(new TypeError('text'), { code: 'CODE' });
  expect(decode(encode(error))).toMatchObject({ name: 'TypeError', message: 'text', code: 'CODE', stack: error.stack });
});

const cycle = { a: [] };
cycle.a.push(cycle, cycle);
const doubled = Array.from({ length: 60 }).reduce((inner) => [inner, inner], 0);

test.each([
  ['a function', () => {}, 'UNENCODABLE'],
  ['a symbol', [Symbol()], 'UNENCODABLE'],
  ['a promise', { a: Promise.resolve() }, 'UNENCODABLE'],
  ['a cycle', cycle, 'UNENCODABLE'],
  ['shared parts that stand for an enormous text', doubled, 'TOO_LARGE'],
  ['text that is short in characters and long in bytes', '€'.repeat(400_000), 'TOO_LARGE'],
])('%s cannot travel', (_what, value, code) => {
  expect(() => encode(value)).toThrow(expect.objectContaining({ code }));
});

test('whatever is deep enough to be sent can be read', () => {
  for (const wrap of [
    (inner) => [inner],
    (inner) => ({ $: inner }),
    (inner) => new Map([[1, inner]]),
    (inner) => new Set([inner]),
  ]) {
    let deepest = '';
    expect(() => {
      for (let value = new Date(0), depth = 0; depth < 1000; depth++, value = wrap(value)) deepest = encode(value);
    }).toThrow('nested');
    expect(encode(decode(deepest))).toBe(deepest);
  }
});
