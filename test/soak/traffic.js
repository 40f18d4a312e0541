// What the clients do. Each action throws unless it gets exactly what it should.
import assert from 'node:assert/strict';
import { on, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { open } from 'remuda/client';
import { WebSocket } from 'ws';
import { CLIENTS, sendAndReset } from './clients.js';
import { contentOf } from './content.js';

const someLength = (random) => random.below(random.pick([100, 10_000, 500_000]));

async function expectBody({ status, headers, stream }, expected, pause) {
  const pieces = [];
  for await (const data of stream) if (pieces.push(data) % 20 === 1 && pause > 0) await sleep(pause);
  const body = Buffer.concat(pieces);
  assert.equal(status, 200);
  assert.ok((headers['content-encoding'] ? gunzipSync(body) : body).equals(expected), 'The body differs');
}

async function download(client, random, query, { times = 1, pause = 0 } = {}) {
  const [seed, length] = [random.below(1e6), times > 1 ? 500_000 : someLength(random)];
  const headers = times === 1 && random.oneIn(4) ? { 'accept-encoding': 'gzip' } : {};
  const response = await client.send('GET', `/bytes?${query}&seed=${seed}&length=${length}&times=${times}`, headers);
  await expectBody(response, Buffer.concat(Array(times).fill(contentOf(seed, length))), pause);
}

const REQUESTS = {
  download,
  async upload(client, random, query) {
    const body = contentOf(random.below(1e6), someLength(random));
    await expectBody(await client.send('POST', `/echo?${query}`, {}, body), body);
  },
  'slow reader': (client, random, query) => download(client, random, query, { times: 12, pause: 20 }),
  async crash(client, random, query) {
    const { status, stream } = await client.send(
      'GET',
      `/crash/${random.pick(['throw', 'reject', 'stray', 'timer'])}?${query}`,
    );
    await stream.toArray();
    assert.equal(status, 500);
  },
  async 'left halfway'(client, _random, query) {
    const { status, stream } = await client.send('GET', `/bytes?${query}&seed=0&length=500000&times=1000`);
    stream.destroy();
    assert.equal(status, 200);
  },
  async 'event stream'(client, _random, query) {
    const { stream } = await client.send('GET', `/events?${query}`);
    let text = '';
    for await (const data of stream) {
      text += data;
      if (text.length > 200) break;
    }
    const ticks = Array.from(text.matchAll(/^data: ?(\d+)\n\n/gm), ([, tick]) => Number(tick));
    assert.ok(
      ticks.length > 5 && ticks.every((tick, index) => tick === ticks[0] + index),
      `Ticks are missing: ${ticks}`,
    );
  },
};
const MIX = [...Object.keys(REQUESTS), ...Array(6).fill(['download', 'upload']).flat()];

async function requests({ random, origin, attempt }) {
  const [version, connect] = random.pick(Object.entries(CLIENTS));
  const client = connect(origin);
  async function series() {
    for (const name of random.some(1, 8, () => random.pick(MIX))) {
      await attempt(`${version} ${name}`, (query) => REQUESTS[name](client, random, query));
    }
  }
  await Promise.all(Array.from({ length: client.concurrency }, series));
  client.close();
}

const someMessages = (random) => random.some(1, 20, () => contentOf(random.below(1e6), someLength(random) >> 2));

function webSocketOfHttp1({ random, origin, attempt }) {
  return attempt('HTTP/1.1 WebSocket', async (query) => {
    const ws = new WebSocket(`${origin}/ws?${query}`, {
      rejectUnauthorized: false,
      perMessageDeflate: random.oneIn(2),
    });
    const closed = new Promise((resolve) => ws.on('error', () => {}).on('close', resolve));
    const [sent, echoes] = [someMessages(random), on(ws, 'message', { close: ['close'] })];
    try {
      await once(ws, 'open');
      for (const message of sent) ws.send(message);
      for (const message of sent) assert.ok((await echoes.next()).value?.[0].equals(message), 'An echo differs');
      const ending = random.pick([1000, 1000, 1011, undefined]);
      if (ending === undefined) return;
      if (ending === 1000) ws.close(1000);
      else ws.send('crash');
      assert.equal(await closed, ending);
    } finally {
      ws.terminate();
    }
  });
}

/** `ws` has no HTTP/2, so this is Remuda's own client. */
async function webSocketOfHttp2({ random, origin, attempt }) {
  const connection = open(origin, { protocols: ['http2'], tls: { verify: false } });
  await attempt('HTTP/2 WebSocket', async (query) => {
    const ws = connection.websocket(`/ws?${query}`);
    await ws.next();
    for (const message of someMessages(random)) {
      ws.send(message);
      assert.ok((await ws.next()).frame?.data.equals(message), 'An echo differs');
    }
    await ws.close();
  });
  connection.close();
}

function reset({ random, origin, attempt }) {
  const text = 'POST /echo HTTP/1.1\r\nhost: a\r\ncontent-length: 100\r\n\r\nhalf';
  return attempt('reset', () => sendAndReset(new URL(origin).port, text.slice(0, 1 + random.below(text.length))));
}

/** Each is the life of one client. */
export const VISITS = [requests, requests, requests, webSocketOfHttp1, webSocketOfHttp2, reset];
