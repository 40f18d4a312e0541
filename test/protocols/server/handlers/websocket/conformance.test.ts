import { randomBytes } from 'node:crypto';
import { constants, deflateRawSync, inflateRawSync } from 'node:zlib';
import { websocket } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../../support/client.js';
import { serve } from '../../../../support/servers.js';
import { closing, wsClient, wsFrame } from '../../../../support/websocket.js';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const more = (type, payload) => wsFrame(type, payload, { fin: false });
const deflated = (text, options = {}) =>
  deflateRawSync(text, { finishFlush: constants.Z_SYNC_FLUSH, ...options }).subarray(0, -4);
const compressed = (payload, options = {}) => wsFrame('text', payload, { rsv: 4, ...options });
const OFFER = { 'sec-websocket-extensions': 'permessage-deflate' };

// The families are those of the Autobahn suite.
onBothVersions(({ version }) => {
  async function echoing(options = {}, headers = {}) {
    const handler = websocket({ frame: (_, { data }, ws) => ws.send(data), ...options });
    return wsClient(await serve({ 'GET /': handler }), version, { headers });
  }

  /** What the server answers, up to its close, after which it must end the transport. */
  async function answers(frames, options = {}, headers = {}) {
    const client = await echoing(options, headers);
    client.write(...frames);
    const lines = await client.transcript();
    expect(await client.readToEnd()).toBe('');
    return lines;
  }
  const thenClose = (frames, ...more) => answers([...frames, closing(1000)], ...more);

  test('framing: every size of text and binary comes back', async () => {
    const client = await echoing();
    for (const size of [0, 1, 125, 126, 127, 4095, 4096, 65_535, 65_536, 1 << 20]) {
      for (const [type, payload] of [
        ['text', Buffer.alloc(size, '*')],
        ['binary', randomBytes(size)],
      ]) {
        client.write(wsFrame(type, payload));
        const frame = await client.next();
        expect([size, frame.type, frame.bytes.equals(payload)]).toEqual([size, type, true]);
      }
    }
  });

  test.each([
    ['a frame that is not masked', wsFrame('text', 'a', { masked: false })],
    ['a length that is longer than it need be', hex('81 fe 0001 00000000 61')],
    ['a length with its top bit set', hex('82 ff 8000000000000001 00000000')],
    ['a ping of 126 bytes', wsFrame('ping', 'x'.repeat(126))],
    ['a fragmented ping', more('ping', 'a')],
    ['a fragmented close', more('close', '')],
    ...[1, 2, 3, 4, 5, 6, 7].map((rsv) => [`the reserved bits ${rsv}`, wsFrame('text', 'a', { rsv })]),
    ...[3, 4, 5, 6, 7, 11, 12, 13, 14, 15].map((opcode) => [`the opcode ${opcode}`, wsFrame(opcode)]),
    ['a continuation of nothing', wsFrame('continuation', 'a')],
    ['a message inside another', Buffer.concat([more('text', 'a'), wsFrame('text', 'b')])],
    ['a close of one byte', wsFrame('close', 'a')],
    ...[0, 999, 1004, 1005, 1006, 1015, 1016, 2999, 5000, 65_535].map((code) => [
      `the close code ${code}`,
      closing(code),
    ]),
  ])('%s fails the connection with 1002, after what came before it', async (_, frame) => {
    expect(await answers([wsFrame('text', 'before'), frame, wsFrame('ping')])).toEqual(['text before', 'close 1002']);
  });

  test('pings: each is answered with its payload, and a pong that answers nothing is let be', async () => {
    const frames = [wsFrame('ping'), wsFrame('pong', 'unasked'), wsFrame('ping', 'x'.repeat(125))];
    expect(await thenClose(frames)).toEqual(['pong ', `pong ${'x'.repeat(125)}`, 'close 1000']);
  });

  test('fragments: they may be empty, split a character, and have control frames between them', async () => {
    const frames = [
      more('text', ''),
      more('continuation', hex('61 e2')),
      wsFrame('ping', 'p'),
      more('continuation', hex('82')),
      wsFrame('continuation', hex('ac')),
    ];
    expect(await thenClose(frames)).toEqual(['pong p', 'text a€', 'close 1000']);
  });

  test('UTF-8: the edges of what is valid pass, a byte-order mark and U+FFFD among them', async () => {
    const text = '\ufeff\0\x7f\x80\u07ff\u0800\ud7ff\ue000\ufffd\uffff\u{10000}\u{10ffff}';
    expect(await thenClose([wsFrame('text', text)])).toEqual([`text ${text}`, 'close 1000']);
  });

  test.each(['80', 'c0 80', 'c1', 'e0 9f', 'ed a0', 'f0 8f', 'f4 90', 'f5', 'ff', 'e2 28'])(
    'UTF-8: %s fails with 1007 as it arrives, in the middle of a fragment or a frame',
    async (bad) => {
      for (const frame of [more('text', hex(`61 ${bad}`)), wsFrame('text', hex(`61 ${bad}`), { length: 100 })]) {
        expect(await answers([frame])).toEqual(['close 1007']);
      }
    },
  );

  test.each([
    ['text that ends inside a character', [wsFrame('text', hex('e2 82'))], 1007],
    ['a reason that is not UTF-8', [closing(1000, hex('ff'))], 1007],
    ['no code', [wsFrame('close')], 1005],
    ['a close inside a message', [more('text', 'a'), closing(1001, 'x'.repeat(123))], 1001],
    ['frames after a close', [closing(1000), wsFrame('ping'), wsFrame('text', 'late'), closing(1001)], 1000],
    ...[1003, 1007, 1011, 1014, 3000, 4999].map((code) => [`the code ${code}`, [closing(code)], code]),
  ])('closing: %s', async (_, frames, code) => {
    expect(await answers(frames)).toEqual([`close ${code}`]);
  });

  test.each([
    ['announced', [wsFrame('binary', '', { length: 11 })]],
    ['announced as huge', [wsFrame('binary', '', { length: 2 ** 62 })]],
    ['in fragments', [more('text', 'x'.repeat(6)), more('continuation', 'x'.repeat(5))]],
    ['inflated', [compressed(deflated('x'.repeat(11)))]],
    ['inflated to far more', [compressed(deflated(Buffer.alloc(50_000)))]],
  ])('limits: a message that is too large, %s, fails with 1009', async (_, frames) => {
    const fitting = [wsFrame('text', '0123456789'), compressed(deflated('0123456789'))];
    const lines = await answers([...fitting, ...frames], { maxMessageSize: 10, compress: true }, OFFER);
    expect(lines).toEqual(['text 0123456789', 'text 0123456789', 'close 1009']);
  });

  test("compression: each of RFC 7692 §7.2.3's ways to say Hello is understood", async () => {
    const ways = [
      'f248cdc9c90700',
      'f200110000',
      '000500faff48656c6c6f00',
      'f348cdc9c9070000',
      'f24805000000ffffcac9c90700',
    ];
    const fragments = [compressed(hex('f248cd'), { fin: false }), wsFrame('continuation', hex('c9c90700'))];
    const lines = await thenClose(
      [...ways.map((way) => compressed(hex(way))), ...fragments, compressed(hex('00'))],
      { compress: true },
      OFFER,
    );
    expect(lines).toEqual([...Array(6).fill('text Hello'), 'text ', 'close 1000']);
  });

  test.each([
    ['corrupt data', [compressed(hex('ff ff ff'))], 1007],
    ['text that is not UTF-8', [compressed(deflated(hex('ff')))], 1007],
    ['final blocks without end', [compressed(hex('0300'.repeat(50)))], 1007],
    ['a compressed ping', [wsFrame('ping', '', { rsv: 4 })], 1002],
    [
      'the bit on a continuation',
      [compressed(hex('f2'), { fin: false }), wsFrame('continuation', '', { rsv: 4 })],
      1002,
    ],
  ])('compression: %s fails', async (_, frames, code) => {
    expect(await answers(frames, { compress: true }, OFFER)).toEqual([`close ${code}`]);
  });

  const BOTH = { serverContextTakeover: true };
  test.each([
    [false, 'permessage-deflate', undefined],
    [true, 'permessage-deflate; client_max_window_bits', 'permessage-deflate; server_no_context_takeover'],
    [BOTH, 'x-other, permessage-deflate; unknown, permessage-deflate', 'permessage-deflate'],
    [
      BOTH,
      'permessage-deflate; server_max_window_bits="15"; client_no_context_takeover',
      'permessage-deflate; client_no_context_takeover; server_max_window_bits=15',
    ],
    [
      { ...BOTH, clientMaxWindowBits: 9, serverMaxWindowBits: 10 },
      'permessage-deflate',
      'permessage-deflate; server_max_window_bits=10',
    ],
    [
      { ...BOTH, clientMaxWindowBits: 9 },
      'permessage-deflate; client_max_window_bits=12',
      'permessage-deflate; client_max_window_bits=9',
    ],
    [true, 'permessage-deflate; server_max_window_bits=7', undefined],
    [true, 'permessage-deflate; server_max_window_bits', undefined],
    [true, 'permessage-deflate; server_no_context_takeover; server_no_context_takeover', undefined],
  ])('compression: with %o, the offer "%s" is answered by "%s"', async (compress, offer, answer) => {
    const client = await echoing({ compress }, { 'sec-websocket-extensions': offer });
    expect([client.isAccepted, client.headers['sec-websocket-extensions']]).toEqual([true, answer]);
  });

  test('compression: the server refers to its earlier messages only if it may, and sends short ones as they are', async () => {
    const text = randomBytes(500).toString('hex');
    for (const serverContextTakeover of [true, false]) {
      const client = await echoing({ compress: { serverContextTakeover } }, OFFER);
      client.write(wsFrame('text', text), wsFrame('text', 'short'), wsFrame('text', text));
      const [first, short, second] = [await client.next(), await client.next(), await client.next()];
      const inflated = inflateRawSync(second.bytes, {
        dictionary: Buffer.from(text),
        finishFlush: constants.Z_SYNC_FLUSH,
      });
      expect([first.isCompressed, short.isCompressed, second.bytes.length < 50, String(inflated)]).toEqual([
        true,
        false,
        serverContextTakeover,
        text,
      ]);
    }
  });
});
