import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import zlib, { brotliDecompressSync, createBrotliDecompress, createGunzip, gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import { group } from 'remuda';
import { compress, loop, rest } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../../support/client.js';
import { takeLogs } from '../../../../support/logs.js';
import { gate, settled } from '../../../../support/processes.js';

const TEXT = 'All work and no play. '.repeat(100);
const PLAIN = { 'content-type': 'text/plain' };
const GZIP = { 'accept-encoding': 'gzip' };
const decoded = ({ headers, bytes }) =>
  String({ gzip: gunzipSync, br: brotliDecompressSync }[headers['content-encoding']]?.(bytes) ?? bytes);

onBothVersions(({ start }) => {
  const compressing = (handler, options?) => start(handler, { streamHandlers: [compress(options)] });

  test('zstd is chosen only where Node has it, and only if the client or the options prefer it', async () => {
    const chosen = async (accepted, options?) => {
      const client = await compressing((req) => req.reply(200, PLAIN, TEXT), options);
      return (await client.ask('GET /', { 'accept-encoding': accepted })).headers['content-encoding'];
    };
    expect([
      await chosen('zstd, gzip'),
      await chosen('zstd'),
      await chosen('gzip, zstd', { encodings: ['zstd', 'gzip'] }),
    ]).toEqual(zlib.zstdCompressSync ? ['gzip', 'zstd', 'zstd'] : ['gzip', undefined, 'gzip']);
  });

  test.runIf(zlib.zstdCompressSync)(
    'zstd carries small, large and streamed bodies, and flushes each piece',
    async () => {
      const ZSTD = { 'accept-encoding': 'zstd' };
      for (const text of [TEXT, TEXT.repeat(500)]) {
        const { bytes } = await (await compressing((req) => req.reply(200, PLAIN, text))).ask('GET /', ZSTD);
        expect(String(zlib.zstdDecompressSync(bytes)) === text).toBe(true);
      }
      const isRead = gate();
      const client = await compressing(async (req) => {
        req.streamReply(200, PLAIN);
        await req.streamBody('one');
        await isRead;
        await req.streamBody('two');
      });
      const exchange = client.open('GET /', ZSTD, false);
      exchange.out.end();
      const first = await exchange.read();
      expect(String(first)).toContain('one');
      isRead.open();
      expect(String(zlib.zstdDecompressSync(Buffer.concat([first, (await exchange.response()).bytes])))).toBe('onetwo');
    },
  );

  test.each([
    ['gzip, deflate, br', 'br'],
    ['gzip, br;q=0.5', 'gzip'],
    ['*;q=0.1, br;q=0', 'gzip'],
    ['X-GZIP', 'gzip'],
    ['identity, gzip;q=0.5', undefined],
    ['gzip;q=x', undefined],
    [undefined, undefined],
  ])('accept-encoding: %s gives %s, for a small body and a large one', async (accepted, coding) => {
    const client = await compressing((req) => req.reply(200, { vary: 'Origin' }, TEXT.repeat(Number(req.qs))));
    for (const times of [1, 500]) {
      const response = await client.ask(`GET /?${times}`, accepted && { 'accept-encoding': accepted });
      const { vary, 'content-encoding': used, 'content-length': length } = response.headers;
      expect([used, vary, Number(length)]).toEqual([coding, 'origin, accept-encoding', response.bytes.length]);
      expect(decoded(response) === TEXT.repeat(times)).toBe(true);
    }
  });

  test.each([
    ['a short body', (req) => req.reply(200, 'short')],
    ['an image', (req) => req.reply(200, { 'content-type': 'image/png' }, TEXT)],
    ['a part', (req) => req.reply(206, TEXT)],
    ['no-transform', (req) => req.reply(200, { 'cache-control': 'public, no-transform' }, TEXT)],
    ['what has a coding', (req) => req.reply(200, { 'content-encoding': 'identity' }, TEXT)],
    ['a request that opts out', (req) => req.setOptions({ compress: false }) ?? req.reply(200, TEXT)],
  ])('%s is left alone', async (_, handler) => {
    expect(TEXT.concat('short')).toContain((await (await compressing(handler)).ask('GET /', GZIP)).body);
  });

  test.each([
    ['gzip', createGunzip],
    ['br', createBrotliDecompress],
  ])('each server-sent event can be read at once in %s, even with buffering', async (coding, decoder) => {
    const listeners = group('compressed');
    const events = loop({
      init: (req, self) => listeners.join(self.pid) ?? req.streamEvents({ data: '0' }),
      info: (_, data, req) => req.streamEvents({ data }),
    });
    const exchange = (await compressing(events, { buffering: true })).open('GET /', { 'accept-encoding': coding });
    exchange.out.end();
    const plain = (await exchange.head).stream.pipe(decoder()).on('error', () => {});
    for (let n = 0; n < 20; n++) {
      expect(String((await once(plain, 'data'))[0])).toBe(`data: ${n}\n\n`);
      listeners.broadcast(String(n + 1));
    }
  });

  test('any streamed response arrives whole and in order, however it ends', async () => {
    let script: unknown;
    const handler = async (req) => {
      req.streamReply(200, PLAIN);
      for (const [text, waits] of script.pieces) await Promise.all([req.streamBody(text), waits && settled()]);
      if (script.ending === 'fin') await req.streamBody('', { fin: true });
      if (script.ending === 'trailers') req.streamTrailers({ a: 'b' });
    };
    const clients = [await compressing(handler), await compressing(handler, { buffering: true })];
    const scripts = fc.record({
      pieces: fc.array(fc.tuple(fc.string({ unit: 'grapheme' }), fc.boolean()), { maxLength: 6 }),
      ending: fc.constantFrom('fin', 'trailers', 'return'),
    });
    await fc.assert(
      fc.asyncProperty(scripts, fc.constantFrom(0, 1), fc.constantFrom('gzip', 'br'), async (given, which, coding) => {
        script = given;
        const response = await clients[which].ask('GET /', { 'accept-encoding': coding });
        expect([decoded(response), response.trailers.a]).toEqual([
          given.pieces.map(([text]) => text).join(''),
          given.ending === 'trailers' ? 'b' : undefined,
        ]);
      }),
      { numRuns: 60 },
    );
  });

  test('a client that does not read holds the handler back, and one that leaves ends it', async () => {
    const [block, ended] = [randomBytes(1 << 16), gate()];
    let sent = 0;
    const client = await compressing(
      async (req, self) => {
        self.own(ended.open);
        req.streamReply(200, PLAIN);
        for (; sent < 1024; sent++) await req.streamBody(block);
      },
      { gzipLevel: 1 },
    );
    const exchange = client.open('GET /', GZIP);
    exchange.out.end();
    await exchange.head;
    for (let turn = 0; turn < 1000; turn++) await settled();
    exchange.leave();
    expect([(await ended).detail, sent < 1024]).toEqual(['closed', true]);
  });

  test('a crash behind a whole response spares it, and one in a stream cuts it', async () => {
    const client = await compressing(async (req) => {
      if (req.qs) req.reply(200, TEXT.repeat(100));
      else await req.streamEvents({ data: '1' }).then(settled);
      throw new Error('late');
    });
    expect(decoded(await client.ask('GET /?whole', GZIP))).toHaveLength(TEXT.length * 100);
    expect([(await client.ask('GET /', GZIP)).isCut, takeLogs().length]).toEqual([true, 2]);
  });

  test('a compressed response has a tag of its own, which conditions still understand', async () => {
    const resource = rest({
      allowedMethods: ['GET', 'DELETE'],
      generateEtag: 'v1',
      contentTypesProvided: { 'text/plain': () => TEXT },
      rangesProvided: { bytes: 'auto' },
      deleteResource() {},
    });
    const client = await compressing(resource);
    const { etag, ...headers } = (await client.ask('GET /', GZIP)).headers;
    expect([etag, headers['accept-ranges']]).toEqual(['"v1+gzip"', undefined]);
    expect((await client.ask('HEAD /', GZIP)).headers).toMatchObject({ etag, 'content-encoding': 'gzip' });
    expect(await client.ask('GET /', { ...GZIP, 'if-none-match': etag })).toMatchObject({
      status: 304,
      headers: { etag },
    });
    expect((await client.ask('GET /', { ...GZIP, 'if-range': etag, range: 'bytes=1-' })).status).toBe(200);
    expect((await client.ask('DELETE /', { 'if-match': etag })).status).toBe(204);
  });
});
