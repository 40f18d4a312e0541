import { randomBytes } from 'node:crypto';
import zlib, { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeContent } from '../../../protocols/common/codings/decode.js';
import { CorruptContent, ExcessiveRatio } from '../../../protocols/common/codings/errors.js';
import { decodableCodings } from '../../../protocols/common/codings/names.js';
import { isInCoding } from '../../../protocols/common/codings/sniff.js';

const hasZstd = 'zstdCompressSync' in zlib;
const brotli = (data) => brotliCompressSync(data, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 2 } });
const inTwo = (pack) => (data) => Buffer.concat([pack(data.subarray(0, 3)), pack(data.subarray(3))]);
const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const SKIPPABLE = Buffer.from('532a4d180200000061ff', 'hex');
const withChecksum = (data) => zlib.zstdCompressSync(data, { params: { [zlib.constants.ZSTD_c_checksumFlag]: 1 } });

const PACKERS = [
  ['gzip', gzipSync],
  ['gzip', inTwo(gzipSync)],
  // With every optional field of the header.
  ['gzip', (data) => join([31, 139, 8, 30, 0, 0, 0, 0, 0, 3, 2, 0], 'xxname\0note\0cc', gzipSync(data).subarray(10))],
  ['deflate', deflateSync],
  ['deflate', deflateRawSync],
  ['deflate', gzipSync],
  ['br', brotli],
  ...(hasZstd
    ? [
        ['zstd', inTwo(withChecksum)],
        ['zstd', (data) => join(SKIPPABLE, zlib.zstdCompressSync(data))],
      ]
    : []),
];

async function decode(codings, bytes, { step = Infinity, ...options } = {}) {
  async function* chunks() {
    for (let at = 0; at < bytes.length; at += step) yield bytes.subarray(at, at + step);
  }
  const all = [];
  for await (const data of decodeContent(chunks(), codings, { maxRatio: 200, isStrict: false, ...options }))
    all.push(data);
  return Buffer.concat(all);
}

const bodies = fc
  .oneof(fc.uint8Array({ maxLength: 200 }), fc.json(), fc.lorem({ maxCount: 60 }))
  .map((data) => Buffer.from(data));
const packers = fc.constantFrom(...PACKERS);
const steps = fc.constantFrom(1, 2, 3, 7, 64, Infinity);

test('any stack of codings is undone however it is split, and whatever follows it is dropped', async () => {
  const stacks = fc.array(packers, { minLength: 1, maxLength: 5 });
  const tails = fc.constantFrom('', '\0\0\0\0', '\r\n', '<!-- 3 ms -->', '\x1f');
  await fc.assert(
    fc.asyncProperty(bodies, stacks, steps, tails, async (body, stack, step, tail) => {
      const packed = stack.reduce((data, [, pack]) => pack(data), body);
      const codings = stack.map(([coding]) => coding);
      expect(await decode(codings, join(packed, tail), { step })).toEqual(body);
    }),
  );
});

test.each(PACKERS)('a body of many chunks and blocks in %s arrives whole: %#', async (coding, pack) => {
  const body = join(randomBytes(150_000), Buffer.alloc(400_000), randomBytes(50_000).toString('hex'));
  for (const step of [4099, Infinity])
    expect((await decode([coding], join(pack(body), 'junk'), { step })).equals(body)).toBe(true);
});

test('a stream that is cut anywhere gives the whole body or an error', async () => {
  const single = [gzipSync, deflateSync, deflateRawSync, brotli, ...(hasZstd ? [withChecksum] : [])];
  const codings = ['gzip', 'deflate', 'deflate', 'br', 'zstd'];
  await fc.assert(
    fc.asyncProperty(bodies, fc.nat(single.length - 1), fc.nat(), steps, async (body, kind, cut, step) => {
      const packed = single[kind](body);
      const outcome = await decode([codings[kind]], packed.subarray(0, 1 + (cut % packed.length)), { step }).catch(
        (error) => error,
      );
      if (!(outcome instanceof CorruptContent)) expect(outcome).toEqual(body);
    }),
  );
});

test.each([
  ['no gzip trailer', 'gzip', gzipSync('text').subarray(0, -8), true],
  ['half a gzip trailer', 'gzip', gzipSync('text').subarray(0, -4), false],
  ['no zlib trailer', 'deflate', deflateSync('text').subarray(0, -4), true],
  ['padding', 'gzip', join(gzipSync('te'), '\0\0', gzipSync('xt'), '\r\n'), true],
  ['garbage', 'br', join(brotli('text'), 'junk'), false],
])('a body with %s is read, and strictly too unless it looks damaged', async (_, coding, bytes, isIntact) => {
  expect(String(await decode([coding], bytes))).toBe('text');
  const strictly = await decode([coding], bytes, { isStrict: true }).then(String, (error) => error.constructor);
  expect(strictly).toBe(isIntact ? 'text' : CorruptContent);
});

const twice = (data) => gzipSync(gzipSync(data));
const emptyMembers = Buffer.concat(Array(20_000).fill(gzipSync('')));

test.each([
  ['a wrong CRC', ['gzip'], join(gzipSync('text').subarray(0, -8), 'XXXX\x04\0\0\0'), CorruptContent],
  ['a wrong Adler-32', ['deflate'], join(deflateSync('text').subarray(0, -4), 'XXXX'), CorruptContent],
  ['six codings', Array(6).fill('gzip'), twice(twice(twice('a'))), CorruptContent],
  ['endless padding', ['gzip'], join(gzipSync('a'), Buffer.alloc(2 << 20)), CorruptContent],
  ['an endless name', ['gzip'], join([31, 139, 8, 8, 0, 0, 0, 0, 0, 3], 'a'.repeat(70_000)), CorruptContent],
  ['a flood of empty members', ['gzip', 'gzip'], gzipSync(emptyMembers), ExcessiveRatio],
])('a body with %s is refused', async (_, codings, bytes, kind) => {
  await expect(decode(codings, bytes)).rejects.toBeInstanceOf(kind);
});

test('the ratio holds for the whole stack, though each coding keeps within it', async () => {
  const body = Buffer.alloc(4 << 20);
  const inner = gzipSync(body, { level: 1 });
  const outer = gzipSync(inner);
  const maxRatio = 1.5 * Math.max(body.length / inner.length, inner.length / outer.length);
  expect(await decode(['gzip'], inner, { maxRatio })).toHaveLength(body.length);
  await expect(decode(['gzip', 'gzip'], outer, { maxRatio })).rejects.toBeInstanceOf(ExcessiveRatio);
});

describe.runIf(hasZstd)('zstd', () => {
  test('RFC 9659 §3: a window of 8 MiB is accepted, and a larger one is refused', async () => {
    const frame = (log) => join([0x28, 0xb5, 0x2f, 0xfd, 0, (log - 10) << 3, 0x19, 0, 0], 'abc');
    expect(String(await decode(['zstd'], frame(23)))).toBe('abc');
    await expect(decode(['zstd'], frame(24))).rejects.toBeInstanceOf(CorruptContent);
  });
});

test.each([
  [' X-GZip ,, Identity, br;q=1', ['gzip', 'br']],
  ['gzip, aws-chunked', ['gzip']],
  ['UTF-8, "deflate", none, text/plain', ['deflate']],
  ['gzip, compress', []],
  ['mystery, gzip', []],
  ['zstd', hasZstd ? ['zstd'] : []],
])('the header %j has the codings %j', (header, codings) => {
  expect(decodableCodings(header)).toEqual(codings);
});

test('no start of a compressed body is taken for plain bytes, and no text for compressed ones', () => {
  fc.assert(
    fc.property(bodies, packers, fc.nat(), (body, [coding, pack], cut) => {
      const packed = pack(body);
      expect(isInCoding(coding, packed, true)).toBe(true);
      expect(isInCoding(coding, packed.subarray(0, cut % packed.length), false)).not.toBe(false);
    }),
  );
  const texts = fc.oneof(fc.json(), fc.string()).filter(({ length }) => length >= 8);
  fc.assert(
    fc.property(texts, packers, fc.boolean(), (text, [coding], isWhole) => {
      expect(isWhole || text.length >= 48 ? [false] : [false, undefined]).toContain(
        isInCoding(coding, Buffer.from(text), isWhole),
      );
    }),
  );
});
