import { randomBytes } from 'node:crypto';
import { on, once } from 'node:events';
import { websocket } from 'remuda/server';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { browserPage } from '../support/browser.js';
import { localhost } from '../support/certificates.js';
import { demo, launch, secureDemo } from '../support/program.js';
import { serve } from '../support/servers.js';

const echoing = (options) => websocket({ frame: (_, { data }, ws) => ws.send(data), ...options });

async function connect({ port }, path = '', options = {}) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, options);
  onTestFinished(() => socket.terminate());
  const messages = on(socket, 'message');
  await once(socket, 'open');
  return Object.assign(socket, { next: async () => (await messages.next()).value });
}

test.each([
  false,
  {},
  { serverNoContextTakeover: true, clientNoContextTakeover: true },
  { serverMaxWindowBits: 8, clientMaxWindowBits: 9 },
  { serverMaxWindowBits: 11, clientMaxWindowBits: 11 },
])('ws has messages and fragments echoed, with the compression %o', async (perMessageDeflate) => {
  const socket = await connect(await serve(echoing({ compress: { serverContextTakeover: true } })), '', {
    perMessageDeflate,
  });
  const words = Array.from({ length: 300 }, () => `${randomBytes(4).toString('hex')}é `);
  for (let n = 0; n < 60; n++) {
    const text = Array.from({ length: n * n * 5 }, (_, at) => words[(at * at + n) % 300]).join('');
    socket.send(text, { fin: false, binary: n % 2 === 0 });
    socket.ping();
    socket.send('end');
    const [data, isBinary] = await socket.next();
    expect([String(data) === `${text}end`, isBinary]).toEqual([true, n % 2 === 0]);
  }
  socket.close(4001, 'done');
  expect([(await once(socket, 'close'))[0], socket.extensions]).toEqual([
    4001,
    perMessageDeflate ? 'permessage-deflate' : '',
  ]);
});

const PYTHON = `
import asyncio, os, sys, websockets
async def main():
    async with websockets.connect(sys.argv[1], subprotocols=['a', 'b'], max_size=None) as ws:
        for message in ['', 'é' * 70000, os.urandom(70000), 'again and ' * 99, 'again and ' * 99]:
            await ws.send(message)
            assert await ws.recv() == message
        await ws.send(['frag', 'ments'])
        await (await ws.ping())
        print(await ws.recv(), ws.subprotocol, len(ws.extensions))
        await ws.send('x' * 2000000)
        await ws.wait_closed()
        print(ws.close_code)
asyncio.run(main())`;

test("Python's websockets has messages echoed, and is closed for one that inflates too far", async () => {
  const { port } = await serve(echoing({ compress: { serverContextTakeover: true }, protocols: ['b'] }));
  expect(await launch('/usr/bin/python3', ['-c', PYTHON, `ws://127.0.0.1:${port}/`]).exited).toMatchObject({
    stderr: '',
    stdout: 'fragments b 1\n1009\n',
  });
});

test("the demo's chat reaches sockets and event streams, and SIGTERM closes them with 1001", async () => {
  const server = await demo();
  const [speaker, hearer] = [await connect(server, '/ws/chat'), await connect(server, '/ws/chat')];
  const events = await fetch(`${server.url}/events`);
  speaker.send('two\nlines');
  expect(String((await hearer.next())[0])).toBe('two\nlines');
  server.child.kill('SIGTERM');
  expect([(await once(hearer, 'close'))[0], await events.text()]).toEqual([
    1001,
    expect.stringContaining('event: chat\ndata: two\ndata: lines\n'),
  ]);
  expect(await server.exited).toMatchObject({ code: 0, stderr: '', stdout: expect.stringContaining(' 0 forced') });
});

test.each(['http1', 'http2'])('Chromium speaks WebSocket over %s, compressed', async (protocol) => {
  const handler = echoing({ compress: true, init: (req, ws) => ws.send(req.version) });
  const { port } = await serve(
    { '/': (req) => req.reply(200, 'page'), 'GET /ws': handler },
    { tls: localhost, protocols: [protocol] },
  );
  const page = await browserPage();
  await page.goto(`https://127.0.0.1:${port}/`);
  const seen = await page.evaluate(() => {
    const [socket, got] = [new window.WebSocket(`wss://${location.host}/ws`), []];
    socket.onmessage = ({ data }) =>
      got.push(data.slice(0, 8), data.length) === 2 ? socket.send('é'.repeat(300_000)) : socket.close(4000);
    return new Promise((resolve) =>
      socket.addEventListener('close', ({ code, wasClean }) =>
        resolve([got[0], got[3], socket.extensions, code, wasClean]),
      ),
    );
  });
  expect(seen).toEqual([
    protocol === 'http2' ? 'HTTP/2' : 'HTTP/1.1',
    300_000,
    expect.stringContaining('deflate'),
    4000,
    true,
  ]);
});

test.each([
  ['HTTP/1.1', demo],
  ['HTTP/2', secureDemo],
])(
  'in the chat over %s, what people type stays text, and a killed room comes back under open sockets',
  async (_, start) => {
    const [{ url }, page] = [await start(), await browserPage()];
    const sockets = [];
    page.on('websocket', (socket) => sockets.push(socket));
    const say = async (text) => {
      await page.fill('#text', text);
      await page.press('#text', 'Enter');
      await page.getByText(text).waitFor();
    };
    await page.goto(url);
    await Promise.all([page.waitForSelector('#link.open'), page.getByText('0 said').waitFor()]);
    await page.fill('#name', '<i>me</i>');
    await say('<img src=x onerror=alert(1)>');
    await page.click('#kill');
    await page.getByText('took its place').waitFor();
    await say('still here');
    expect([await page.locator('#log img, #log i').count(), sockets.map((socket) => socket.isClosed())]).toEqual([
      0,
      [false],
    ]);
  },
);
