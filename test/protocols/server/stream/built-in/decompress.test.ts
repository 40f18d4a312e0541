import { createHash, randomBytes } from 'node:crypto';
import zlib, { brotliCompressSync, constants, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { decompress } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../../support/client.js';
import { eventsOn } from '../../../../support/logs.js';
import { settled } from '../../../../support/processes.js';

const TEXT = randomBytes(200_000).toString('hex');
const zeros = (size) => brotliCompressSync(Buffer.alloc(size), { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } });

async function measure(req) {
  const hash = createHash('sha1');
  for await (const data of req.body) hash.update(data);
  req.reply(200, `${req.headers['content-encoding']} ${req.bodyLength} ${hash.digest('hex')}`);
}
const sha1 = (data) => createHash('sha1').update(data).digest('hex');

onBothVersions(({ start }) => {
  const post = async (coding, body, options = {}, serverOptions = {}) =>
    (await start(measure, { streamHandlers: [decompress(options)], ...serverOptions })).ask(
      'POST /',
      { 'content-encoding': coding },
      body,
    );

  test.each([
    ['gzip', gzipSync(TEXT)],
    ['X-Gzip', Buffer.concat([gzipSync(TEXT.slice(0, 9)), gzipSync(TEXT.slice(9))])],
    ['gzip', gzipSync(TEXT).subarray(0, -8)],
    ['deflate, identity, gzip', gzipSync(deflateSync(TEXT))],
    ['deflate', Buffer.concat([deflateSync(TEXT), Buffer.from('\0\r\n')])],
    ...(zlib.zstdCompressSync ? [['zstd', zlib.zstdCompressSync(TEXT)]] : []),
    ['deflate', deflateSync(TEXT)],
    ['deflate', deflateRawSync(TEXT)],
    ['br', brotliCompressSync(TEXT, { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } })],
  ])('a body in %s reaches the handler plain: %#', async (coding, body) => {
    expect((await post(coding, body)).body).toBe(`undefined undefined ${sha1(TEXT)}`);
  });

  test('another coding, or a request that is passed over, is left as it is', async () => {
    for (const coding of ['compress', 'gzip, compress', 'gzip, aws-chunked', 'none'])
      expect((await post(coding, 'abc')).body).toBe(`${coding} 3 ${sha1('abc')}`);
    expect((await post('gzip', 'abc', { when: () => false })).body).toBe(`gzip 3 ${sha1('abc')}`);
  });

  test.each([
    ['not gzip', 'gzip', Buffer.from('plain text')],
    ['in six codings', 'br,br,br,br,br,br', Buffer.from('a')],
    ['cut short', 'gzip', gzipSync(TEXT).subarray(0, -5)],
    ['followed by more', 'deflate', Buffer.concat([deflateSync('a'), Buffer.from('more')])],
  ])('a body that is %s gets a 400', async (_, coding, body) => {
    expect(await post(coding, body)).toMatchObject({ status: 400, body: expect.stringContaining('content-encoding') });
  });

  test.each([
    ['maxRatio', {}, {}],
    ['maxBodySize', { maxRatio: Infinity }, { maxBodySize: 100_000 }],
  ])('a small body that grows huge is stopped by %s', async (limit, options, serverOptions) => {
    const refusals = eventsOn('http:refused');
    expect([(await post('br', zeros(50 << 20), options, serverOptions)).status, refusals]).toMatchObject([
      413,
      [{ limit }],
    ]);
  });

  test.each(['', 'Identity', 'UTF-8', 'none'])(
    'a body with the content-encoding %j is read as text',
    async (coding) => {
      const client = await start(async (req) => req.reply(200, await req.text()));
      expect((await client.ask('POST /', { 'content-encoding': coding }, 'text')).body).toBe('text');
    },
  );

  test('no more is decompressed than the handler asks for', async () => {
    let delivered = 0;
    const counter = {
      data(stream, data, trailers) {
        delivered += data.length;
        return stream.next.data(data, trailers);
      },
    };
    const idle = async (req) => {
      await req.readBody();
      for (let turn = 0; turn < 200; turn++) await settled();
    };
    const client = await start(idle, { streamHandlers: [decompress({ maxRatio: Infinity }), counter] });
    expect((await client.ask('POST /', { 'content-encoding': 'br' }, zeros(50 << 20))).status).toBe(204);
    expect(delivered).toBeLessThan(300_000);
  });

  test('the body is the same however it is split, and its trailers follow it', async () => {
    const client = await start(async (req) => req.reply(200, `${await req.text()} ${req.trailers.a}`), {
      streamHandlers: [decompress()],
    });
    await fc.assert(
      fc.asyncProperty(fc.string(), fc.integer({ min: 1, max: 30 }), async (text, step) => {
        const [exchange, bytes] = [client.open('POST /', { 'content-encoding': 'gzip' }), gzipSync(text)];
        for (let at = 0; at < bytes.length; at += step)
          await new Promise((sent) => exchange.out.write(bytes.subarray(at, at + step), sent));
        exchange.end({ a: 'b' });
        expect((await exchange.response()).body).toBe(`${text} b`);
      }),
      { numRuns: 30 },
    );
  });
});
