import { randomBytes } from 'node:crypto';
import zlib, { brotliCompressSync, deflateRawSync, gzipSync } from 'node:zlib';
import { decompress, serverSentEvents } from 'remuda/client';
import { expect, test } from 'vitest';
import { failureOf, onBothProtocols } from '../../support/peers.js';
import { eventually, gate, puppet, settled } from '../../support/processes.js';
import { hello } from '../../support/servers.js';

const TEXT = randomBytes(200_000).toString('hex');

onBothProtocols(({ start }) => {
  const coded = (coding, body, options?) =>
    start((req) => req.reply(200, { 'content-encoding': coding, asked: req.headers['accept-encoding'] }, body), {
      contentHandlers: [decompress(options)],
    });

  test.each([
    ['gzip', gzipSync(TEXT)],
    ['deflate', deflateRawSync(TEXT)],
    ['deflate, GZIP, aws-chunked', Buffer.concat([gzipSync(deflateRawSync(TEXT)), Buffer.from('junk')])],
    ['br', brotliCompressSync(TEXT, { params: { 1: 2 } })],
  ])('a body in %s is asked for, and decoded', async (coding, body) => {
    const response = await (await coded(coding, body)).get('/').response();
    expect([response.headers.asked, response.headers['content-length'], (await response.text()) === TEXT]).toEqual([
      'br, gzip, deflate',
      undefined,
      true,
    ]);
  });

  test.each([
    ['is cut short', gzipSync(TEXT).subarray(0, -9), {}, 'BAD_CONTENT'],
    ['grows a thousandfold', gzipSync(Buffer.alloc(50 << 20)), {}, 'TOO_LARGE'],
    ['passes maxSize', gzipSync(TEXT), { maxSize: 1000 }, 'TOO_LARGE'],
  ])('one that %s fails alone', async (_, body, options, code) => {
    const connection = await coded('gzip', body, options);
    expect(await failureOf(connection.get('/').body())).toMatchObject({ code, processed: 'yes' });
    expect(await connection.get('/', { contentHandlers: [] }).body()).toHaveLength(body.length);
  });

  test('zstd is asked for on request, and decoded, where Node has it', async () => {
    const body = zlib.zstdCompressSync?.('text') ?? 'bytes';
    const response = await (await coded('zstd', body, { encodings: ['zstd', 'gzip'] })).get('/').response();
    expect([response.headers.asked, await response.text().catch(({ code }) => code)]).toEqual(
      zlib.zstdCompressSync ? ['zstd, gzip', 'text'] : ['gzip', 'BAD_CONTENT'],
    );
  });

  test.each([
    ['', 'é', 'é'],
    ['Identity, UTF-8', 'é', 'é'],
    ['mystery', 'é', 'é'],
    ['mystery', gzipSync('é'), 'BAD_CONTENT'],
    ['gzip, base64', 'w6k=', 'BAD_CONTENT'],
  ])(
    'the coding %j stays in the headers, and text() reads only a body that is plain: %#',
    async (coding, body, text) => {
      const response = await (await coded(coding, body)).get('/').response();
      expect([response.headers['content-encoding'], await response.text().catch(({ code }) => code)]).toEqual([
        coding,
        text,
      ]);
    },
  );

  test('handlers chain, and their values reach a mailbox', async () => {
    const self = await puppet();
    const headers = { 'content-encoding': 'gzip', 'content-type': 'text/event-stream' };
    const connection = await start((req) => req.reply(200, headers, gzipSync('data: a\n\nevent: e\ndata: b\n\n')));
    const upper = {
      open: () =>
        async function* (events) {
          for await (const { event, data } of events) yield `${event} ${data}`.toUpperCase();
        },
    };
    connection.get('/', { replyTo: self.pid, contentHandlers: [decompress(), serverSentEvents(), upper] });
    const messages = [await self.receive(), await self.receive(), await self.receive(), await self.receive()];
    expect(messages).toMatchObject([
      { type: 'response' },
      { type: 'content', value: 'MESSAGE A' },
      { value: 'E B' },
      { type: 'data', fin: true },
    ]);
  });

  test('a handler runs no further ahead than its reader, and ends with a cancel', async () => {
    const ended = gate();
    let made = 0;
    async function* endless() {
      try {
        for (; made < 1e6; made++) yield Buffer.alloc(1000);
      } finally {
        ended.open(made);
      }
    }
    const stream = (await start(hello)).get('/', { contentHandlers: [{ open: () => endless }] });
    await stream.response().then(settled);
    stream.cancel();
    expect(await ended).toBeLessThan(100);
  });

  test('a handler that throws fails its own stream', async () => {
    const connection = await start(hello);
    expect(
      (await failureOf(connection.get('/', { contentHandlers: [{ open: () => undefined.field }] }).body())).code,
    ).toBe('BAD_CONTENT');
  });

  test('events resume by their last id after an end, a cut and a 503, until a 204', async () => {
    const asked = [];
    const connection = await start(async (req, self) => {
      const turn = asked.push(Buffer.from(req.headers['last-event-id'] ?? '', 'latin1').toString());
      if (turn >= 3) return req.reply(turn === 3 ? 503 : 204);
      await req.streamEvents({ id: `é${turn}`, data: `n${turn}`, retry: 1 });
      await req.streamBody('id: lost\ndata: unfinished');
      if (turn === 2)
        await eventually(() => events.length)
          .toBe(2)
          .then(() => self.pid.kill());
    });
    const events = [];
    for await (const event of connection.events('/', { retryDelay: Infinity })) events.push(event);
    expect([events, asked]).toEqual([
      [1, 2].map((n) => ({ event: 'message', id: `é${n}`, data: `n${n}` })),
      ['', 'é1', 'é2', 'é2'],
    ]);
  });

  test.each([
    ['an answer that is no stream', hello, { code: 'BAD_RESPONSE', status: 200 }],
    ['an event that is too large', (req) => req.streamEvents({ data: 'x'.repeat(99) }), { code: 'TOO_LARGE' }],
  ])('%s ends the events with an error', async (_, handler, error) => {
    expect(await failureOf((await start(handler)).events('/', { maxEventSize: 50 }).next())).toMatchObject(error);
  });

  test('a shutdown ends the events, and does not wait for them', async () => {
    const connection = await start((req) => req.streamEvents({ data: 'a' }).then(gate), { closeTimeout: Infinity });
    const ends = [];
    for await (const _ of connection.events('/')) ends.push(connection.shutdown());
    expect(await Promise.all(ends)).toEqual([{ kind: 'normal' }]);
  });
});
