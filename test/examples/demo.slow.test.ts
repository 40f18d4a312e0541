import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { tempFile } from '../support/files.js';
import { eventually } from '../support/processes.js';
import { demo, node } from '../support/program.js';
import { head, rawClient } from '../support/raw-client.js';

test('the demo answers each of its routes', async () => {
  const { url } = await demo();
  const get = (path, options?) => fetch(url + path, options);
  const text = async (path, options?) => (await get(path, options)).text();

  expect(await (await get('/stats')).json()).toEqual({ processes: 23, connections: 1 });
  expect(await text('/')).toContain('<title>Remuda</title>');
  expect((await get('/hello')).headers.get('content-type')).toBe('text/plain');
  expect(await text('/hello', { method: 'DELETE' })).toBe('Hello world!');
  expect((await get('/sleep?ms=1')).headers.get('content-length')).toBe('5');
  expect([await text('/bytes?n=0'), await text('/bytes?n=70000')]).toEqual(['', 'x'.repeat(70_000)]);
  expect([(await get('/bytes?n=-1')).status, (await get('/sleep')).status]).toEqual([400, 400]);
  expect(await (await get('/peer')).json()).toEqual({ address: '127.0.0.1', port: expect.any(Number) });
  for (const how of ['throw', 'reject', 'stray', 'timer']) expect((await get(`/crash?how=${how}`)).status).toBe(500);

  const body = randomBytes(4 << 20);
  expect(Buffer.from(await (await get('/echo', { method: 'POST', body })).arrayBuffer()).equals(body)).toBe(true);
  const events = (await get('/events')).body.getReader();
  expect(String(Buffer.from((await events.read()).value))).toBe('id: 1\ndata: tick 1\n\n');
  await events.cancel();
});

test('SIGTERM under 128 busy keep-alive clients loses no request, and a paused 16 MB download ends whole', async () => {
  const server = await demo();
  const download = await rawClient(server);
  download.send(head(`GET /bytes?n=${16 << 20}`));
  await download.head();
  download.socket.pause();

  const answered = Array(128).fill(0);
  // Each client writes its next request at once unless told to close, and fails if one goes unanswered.
  const busy = answered.map(async (_, index) => {
    const client = await rawClient(server);
    for (let sent = 0; sent < 100_000; sent++) {
      const { status, headers } = await client.ask(head(index % 2 ? 'GET /hello' : 'GET /sleep?ms=5'));
      expect(status).toBe(200);
      answered[index]++;
      if (headers.connection === 'close') return 'told to close';
    }
  });
  await eventually(() => Math.min(...answered)).toBeGreaterThan(3);
  server.child.kill('SIGTERM');
  expect(await Promise.all(busy)).toEqual(Array(128).fill('told to close'));

  server.child.kill('SIGTERM');
  download.socket.resume();
  expect(await download.readToEnd()).toHaveLength(16 << 20);
  expect(await server.exited).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^listening on .*\ndrained http in \d+ ms: 129 connections finished, 0 forced\n$/),
    stderr: '',
  });
});

test('a taken port ends the demo with a line that names it', async () => {
  const { port } = await demo();
  const { code, stderr } = await node(['dist/examples/demo/main.js'], {
    env: { PORT: String(port), DATA_DIR: tempFile('data') },
  }).exited;
  expect([code, stderr]).toEqual([1, expect.stringContaining(`Port ${port} on 127.0.0.1 is taken`)]);
});
