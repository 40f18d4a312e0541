import { createServer } from 'node:http';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { clientPool } from 'remuda/client';
import { fetchHandler } from 'remuda/server';
import { describe, expect, test } from 'vitest';
import { listening } from '../../../../support/peers.js';
import { gate, running } from '../../../../support/processes.js';
import { inBothModes } from './modes.js';

const TEXT = JSON.stringify(Array.from({ length: 20_000 }, (_, index) => index));
const PACKED = [
  ['gzip', gzipSync(TEXT)],
  ['deflate', deflateSync(TEXT)],
  ['deflate', deflateRawSync(TEXT)],
  ['br', brotliCompressSync(TEXT, { params: { 1: 2 } })],
  ['deflate, gzip', gzipSync(deflateSync(TEXT))],
];

async function upstream(coding, body) {
  const headers = { 'content-encoding': coding, 'content-length': body.length };
  return `http://127.0.0.1:${(await listening(createServer((_, res) => res.writeHead(200, headers).end(body)))).port}`;
}

inBothModes(({ start }) => {
  async function answerOf(app) {
    const { headers, bytes, isCut } = await (await start(fetchHandler(app))).ask('GET /');
    return [headers['content-encoding'], bytes.toString('latin1'), isCut];
  }

  describe.each(PACKED)('a body in %s: %#', (coding, packed) => {
    test('is sent as plain bytes once fetch has decoded it, however it is passed on', async () => {
      const [url, pool] = [await upstream(coding, packed), await running(clientPool())];
      const copy = (response) => new Response(response.body, response);
      for (const app of [
        () => fetch(url),
        () => fetch(url).then(copy),
        () => fetch(url).then(async (response) => new Response(await response.text(), response)),
        () => fetch(url).then((response) => new Response(response.body.pipeThrough(new TransformStream()), response)),
        () => pool.fetch(url),
        () => pool.fetch(url).then(copy),
      ])
        expect(await answerOf(app)).toEqual([undefined, TEXT, false]);
    });

    test('is left alone if it really is compressed', async () => {
      const headers = { 'content-encoding': coding };
      const [url, pool] = [
        await upstream(coding, packed),
        await running(clientPool({ contentHandlers: [{ open() {} }] })),
      ];
      async function* trickle() {
        for (const [from, to] of [[0, 1], [1, 5], [5]]) {
          await new Promise(setImmediate);
          yield packed.subarray(from, to);
        }
      }
      for (const app of [
        () => new Response(packed, { headers }),
        () => new Response(ReadableStream.from(trickle()), { headers }),
        () => pool.fetch(url),
      ])
        expect(await answerOf(app)).toEqual([coding, packed.toString('latin1'), false]);
    });
  });

  test('a fetched file that is itself gzip loses only the outer coding', async () => {
    const file = gzipSync('text');
    const url = await upstream('gzip', gzipSync(file));
    expect(await answerOf(() => fetch(url))).toEqual([undefined, file.toString('latin1'), false]);
  });

  test('a range of a compressed body keeps its coding', async () => {
    const init = { status: 206, headers: { 'content-encoding': 'gzip' } };
    expect(await answerOf(() => new Response('middle', init))).toEqual(['gzip', 'middle', false]);
  });

  test('a proxied stream is passed on as it arrives', async () => {
    const rest = gate();
    const { port } = await listening(
      createServer(async (_, res) => {
        res.writeHead(200, { 'content-encoding': 'gzip' }).write(gzipSync('data: one\n\n'));
        res.end(await rest);
      }),
    );
    const app = () => fetch(`http://127.0.0.1:${port}`).then((response) => new Response(response.body, response));
    const exchange = (await start(fetchHandler(app))).open('GET /', {}, false);
    exchange.out.end();
    expect(String(await exchange.read())).toBe('data: one\n\n');
    rest.open(gzipSync('data: two\n\n'));
    expect(await exchange.response()).toMatchObject({ body: 'data: two\n\n', isCut: false });
  });
});
