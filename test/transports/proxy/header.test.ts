import fc from 'fast-check';
import { buildProxyHeader, ProxyHeaderError, parseProxyHeader } from 'remuda/listener';
import { expect, test } from 'vitest';
import { crc32c } from '../../../transports/proxy/crc32c.js';
import { canonicalIpv6 } from '../../../transports/proxy/ip.js';

const v1 = (line) => Buffer.from(`${line}\r\n`);
const v2 = (hex) => Buffer.from(`0d0a0d0a000d0a515549540a${hex.replaceAll(' ', '')}`, 'hex');
const ADDRESSES = 'c0000201 c6336402 d431 01bb';
const source = { address: '192.0.2.1', port: 54_321 };
const destination = { address: '198.51.100.2', port: 443 };

test('RFC 3720 §B.4: the checksum of 32 zero bytes', () => {
  expect(crc32c(Buffer.alloc(32))).toBe(0x8a9136aa);
});

test.each([
  [v1('PROXY TCP4 192.0.2.1 198.51.100.2 54321 443'), { version: 1, source, destination }],
  [
    v1('PROXY TCP6 2001:DB8:0:0:0:0:0:1 ::ffff:192.0.2.1 1 2'),
    { source: { address: '2001:db8::1' }, destination: { address: '::ffff:192.0.2.1' } },
  ],
  [v2(`21 11 000c ${ADDRESSES}`), { version: 2, command: 'proxy', protocol: 'stream', source, destination }],
  [
    v2(`21 11 001b ${ADDRESSES} 01 0002 6832 04 0002 0000 ea 0002 0141`),
    { alpn: 'h2', tlvs: [{ type: 0xea, value: Buffer.of(1, 0x41) }] },
  ],
  [v2(`21 11 0014 ${ADDRESSES} 20 0005 01 00000000`), { tls: { client: ['tls'], verified: false } }],
])('header %# is read, and what follows it is left', (bytes, header) => {
  expect(parseProxyHeader(Buffer.concat([bytes, Buffer.from('GET /\r\n')]))).toMatchObject({
    header,
    length: bytes.length,
  });
});

test.each([
  [v1('PROXY UNKNOWN'), 1, 'proxy'],
  [v1('PROXY UNKNOWN ffff::1 ffff::2 1 2'), 1, 'proxy'],
  [v2('20 00 0000'), 2, 'local'],
  [v2(`20 11 000c ${ADDRESSES}`), 2, 'local'],
  [v2('20 00 0007 03 0004 a9b87e8f'), 2, 'local'],
  [v2('21 00 0000'), 2, 'proxy'],
])('health check %# passes, with no addresses', (bytes, version, command) => {
  expect(parseProxyHeader(bytes)).toEqual({ header: { version, command }, length: bytes.length });
});

test.each([
  ['another protocol', Buffer.from('G')],
  ['a bare LF', Buffer.from('PROXY UNKNOWN\n')],
  ['a line that is too long', Buffer.from(`PROXY UNKNOWN ${'x'.repeat(100)}`)],
  ['an unknown family', v1('PROXY UDP4 1.1.1.1 1.1.1.1 1 1')],
  ['an address of the other family', v1('PROXY TCP4 ::1 ::1 1 1')],
  ['a leading zero', v1('PROXY TCP4 1.1.1.01 1.1.1.1 1 1')],
  ['a port out of range', v1('PROXY TCP4 1.1.1.1 1.1.1.1 65536 1')],
  ['another version', v2('31 11 0000')],
  ['too few bytes for its addresses', v2('21 11 0004 00000000')],
  ['a TLV that overruns', v2(`21 11 000f ${ADDRESSES} 01 0001`)],
  ['a wrong checksum', v2(`21 11 0013 ${ADDRESSES} 03 0004 00000000`)],
])('%s is refused', (_, bytes) => {
  expect(() => parseProxyHeader(bytes)).toThrow(ProxyHeaderError);
});

const ends = (ip, port = fc.nat(65_535)) =>
  fc.record({ source: fc.record({ address: ip, port }), destination: fc.record({ address: ip, port }) });
const internet = fc.oneof(ends(fc.ipV4()), ends(fc.ipV6().map(canonicalIpv6)));
const bytes = fc.uint8Array({ maxLength: 20 }).map((array) => Buffer.from(array));
const text = fc.string({ unit: 'grapheme' });
const extras = fc.record(
  {
    protocol: fc.constantFrom('stream', 'datagram'),
    alpn: text,
    authority: text,
    netns: text,
    uniqueId: bytes,
    checksum: fc.constant(true),
    tlvs: fc.array(fc.record({ type: fc.integer({ min: 0xe0, max: 0xff }), value: bytes }), { minLength: 1 }),
    tls: fc.record({
      client: fc.constant(['tls', 'certificate_in_session']),
      verified: fc.boolean(),
      commonName: text,
      cipher: text,
    }),
  },
  { requiredKeys: ['protocol'] },
);
const headers = fc.oneof(
  internet.map((pair) => ({ version: 1, command: 'proxy', protocol: 'stream', ...pair })),
  fc
    .tuple(fc.oneof(internet, ends(fc.webPath(), fc.constant(0))), extras)
    .filter(([pair]) => pair.source.address.length < 100 && pair.destination.address.length < 100)
    .map(([pair, rest]) => ({ version: 2, command: 'proxy', ...pair, ...rest })),
);

test('any header survives being built and parsed, and no beginning of it is mistaken for a whole', () => {
  fc.assert(
    fc.property(headers, fc.nat(), (header, cut) => {
      const built = buildProxyHeader(header);
      expect(parseProxyHeader(built)).toEqual({ header, length: built.length });
      const { header: none, length } = parseProxyHeader(built.subarray(0, cut % built.length));
      expect([none, length > cut % built.length, length <= built.length]).toEqual([undefined, true, true]);
    }),
    { numRuns: 1000 },
  );
});

test('a damaged header is parsed or refused, and never throws anything else', () => {
  fc.assert(
    fc.property(
      headers,
      fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 }),
      (header, damage) => {
        const built = buildProxyHeader(header);
        for (const [at, byte] of damage) built[at % built.length] = byte;
        try {
          expect(parseProxyHeader(built).length).toBeGreaterThan(0);
        } catch (error) {
          expect(error).toBeInstanceOf(ProxyHeaderError);
        }
      },
    ),
    { numRuns: 2000 },
  );
});

test.each([
  { version: 1, command: 'local' },
  { version: 1, source, destination, alpn: 'h2' },
  { source },
  { source, destination: { address: '::1', port: 1 } },
  { source: { address: '1.1.1.1\r\n', port: 1 }, destination },
  { source, destination, uniqueId: Buffer.alloc(70_000) },
])('header %# cannot be built', (header) => {
  expect(() => buildProxyHeader({ version: 2, command: 'proxy', ...header })).toThrow('buildProxyHeader:');
});
