import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decode, encode } from '../../../runtime/durable/codec.js';
import { decodeKey, encodeKey } from '../../../runtime/groups/key.js';

const field = fc.oneof(fc.constantFrom('$', 'v', '__proto__', 'toJSON', '"$":'), fc.string({ unit: 'binary' }));
const text = fc.oneof(field, fc.constantFrom('\ud800', '\0', '\\', 'date', '1n', ']'));
const primitive = fc.oneof(text, fc.double(), fc.bigInt(), fc.boolean(), fc.constant(null));
const objectOf = (value) => fc.array(fc.tuple(field, value), { maxLength: 4 }).map(Object.fromEntries);

test('whatever can be stored comes back as it went in, as text that any database holds', () => {
  const bytes = fc.uint8Array();
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { depthSize: 'small' },
      primitive,
      fc.constant(undefined),
      fc.date(),
      bytes,
      bytes.map(Buffer.from),
      bytes.map(({ buffer }) => buffer),
      fc.array(tie('value'), { maxLength: 4 }),
      objectOf(tie('value')),
      fc.array(tie('value'), { maxLength: 3 }).map((items) => new Set(items)),
      fc.array(fc.tuple(tie('value'), tie('value')), { maxLength: 3 }).map((entries) => new Map(entries)),
    ),
  }));
  fc.assert(
    fc.property(value, (given) => {
      const stored = encode(given, 'state', 1e6);
      expect(decode(stored)).toStrictEqual(given);
      expect([stored.isWellFormed(), stored.includes('\0'), encode(decode(stored), 'state', 1e6)]).toEqual([
        true,
        false,
        stored,
      ]);
    }),
  );
});

test('the stored form is fixed', () => {
  const value = [new Date(5), new Map([[1n, new Set([Number.NaN])]]), Buffer.from('hi').subarray(1), { $: undefined }];
  expect(encode(value, 'state', 1000)).toBe(
    '[{"$":"date","v":5},{"$":"map","v":[[{"$":"bigint","v":"1"},{"$":"set","v":[{"$":"number","v":"NaN"}]}]]},{"$":"buffer","v":"aQ=="},{"$":"object","v":{"$":{"$":"undefined"}}}]',
  );
});

const cyclic = { lots: [{}] };
cyclic.lots[0].auction = cyclic;
class Money {}
class Ledger extends Map {}

test.each([
  [cyclic, 'state.lots[0].auction', 'a circular reference'],
  [{ 'a b\n': new Money() }, "state['a b\\n']", 'an instance of Money'],
  [[new Ledger()], 'state[0]', 'an instance of Ledger'],
  [{ set: new Set([1, Promise.resolve()]) }, 'state.set[1]', 'an instance of Promise'],
  [new Float64Array(1), 'state', 'an instance of Float64Array'],
  [Array.from({ length: 101 }).reduce((inner) => [inner], 0), `state${'[0]'.repeat(100)}`, 'nested over 100 deep'],
])('what would not come back the same is refused by its path: %#', (value, path, what) => {
  expect(() => encode(value, 'state', 1e6)).toThrow(
    expect.objectContaining({ code: 'UNSTORABLE', path, message: expect.stringContaining(`because it is ${what}.`) }),
  );
});

test('the limit counts bytes, names the largest part, and stops a value that shares its parts', () => {
  expect(encode('é'.repeat(49), 'state', 100).length).toBe(51);
  expect(() => encode('é'.repeat(50), 'state', 100)).toThrow('over 100 bytes');
  const log = Array(500).fill('entry');
  expect(() => encode({ id: 1, room: { log, name: 'x' } }, 'state', 1000)).toThrow(
    'its largest part is state.room.log',
  );
  const doubled = Array.from({ length: 60 }).reduce((inner) => [inner, inner], 0);
  expect(() => encode(doubled, 'state', 1000)).toThrow(expect.objectContaining({ code: 'TOO_LARGE' }));
});

test('a key can be read back from its encoding, and other text is refused', () => {
  const { key } = fc.letrec((tie) => ({
    key: fc.oneof({ depthSize: 'small' }, primitive, fc.array(tie('key'), { maxLength: 3 }), objectOf(tie('key'))),
  }));
  fc.assert(
    fc.property(
      key.filter((each) => !Object.is(each, -0)),
      (given) => void expect(encodeKey(decodeKey(encodeKey(given)))).toBe(encodeKey(given)),
    ),
  );
  for (const bad of ['', '[', '{"a"', '"a', '1 2', '[1]]', 'x']) expect(() => decodeKey(bad)).toThrow(SyntaxError);
});
