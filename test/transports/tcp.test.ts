import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import { tcp } from 'remuda/listener';
import { expect, test, vi } from 'vitest';
import { tempFile } from '../support/files.js';
import { eventually } from '../support/processes.js';
import { listening, script } from '../support/program.js';
import { ask, rawClient } from '../support/raw-client.js';
import { echo, listen } from '../support/servers.js';

const hasIpv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');
const at = (path) => ({ port: undefined, host: undefined, path });

test.runIf(hasIpv6)('a listener serves IPv6', async () => {
  const server = await listen((socket) => socket.send(socket.peer.address), { host: '::1', ipv6Only: true });
  expect([server.address.address, await (await rawClient(server, { host: '::1' })).readToEnd()]).toEqual([
    '::1',
    '::1',
  ]);
});

test("a dead server's socket file is replaced, and a stop removes ours", async () => {
  const path = tempFile('socket');
  const dead = script(`await listener({ path: ${JSON.stringify(path)}, protocol() {} }).start(); console.log('up');`);
  await dead.printed(/up/);
  await expect(listen(echo, at(path))).rejects.toMatchObject({
    code: 'ADDRESS_IN_USE',
    message: expect.stringContaining(path),
  });
  dead.child.kill('SIGKILL');
  await dead.exited;
  expect(existsSync(path)).toBe(true);
  await (await listen(echo, at(path))).stop();
  expect(existsSync(path)).toBe(false);
});

test('a file that is no socket is never removed, and a path that is too long is refused', async () => {
  const path = tempFile('precious', 'data');
  await expect(listen(echo, at(path))).rejects.toMatchObject({ code: 'ADDRESS_IN_USE' });
  expect(readFileSync(path, 'utf8')).toBe('data');
  await expect(listen(echo, at(tempFile('x'.repeat(120))))).rejects.toThrow('bytes long');
});

test.each([{ port: undefined }, { path: '/a' }, { port: undefined, fd: 3 }])(
  'the place %j is refused',
  async (place) => {
    await expect(listen(echo, place)).rejects.toThrow('"port"');
  },
);

test('an inherited descriptor is served, through a suspension and a kill, and closed by a drain', async () => {
  const bound = createServer().listen(0, '127.0.0.1');
  await once(bound, 'listening');
  const program = script(
    `const web = httpServer({ fd: 3, routes: [route('/', (req) => req.reply(200, 'inherited'))] });
    const app = await startApplication({ children: [web] });
    await web.suspend();
    await web.resume();
    web.pid.kill();
    await app.children();
    console.log('listening on ' + web.port);`,
    { inherit: [bound._handle.fd] },
  );
  const { port } = bound.address();
  bound.close();
  const server = await listening(program);
  expect([server.port, (await ask(server, 'GET /', 'connection: close')).body]).toEqual([port, 'inherited']);
  server.child.kill('SIGTERM');
  expect(await server.exited).toMatchObject({ code: 0, stderr: '' });
});

test('running out of descriptors neither spins nor ends the listener', async () => {
  const server = await listening(
    script(
      `const web = httpServer({ host: '127.0.0.1', port: 0, routes: [route('/', (req) => req.reply(200, 'alive'))] });
      await startApplication({ children: [web] });
      const { pid } = web;
      // A loop that spins never waits for I/O, however fast or slow the machine is.
      process.stdin.on('data', () => {
        const before = performance.eventLoopUtilization();
        setTimeout(() => console.log('waited', performance.eventLoopUtilization(before).idle > 50, web.pid === pid), 300);
      });
      console.log('listening on ' + web.port);`,
      { wrapper: ['sh', '-c', 'ulimit -n 256 && exec "$@"', 'sh'] },
    ),
  );
  const clients = [];
  for (let n = 0; n < 300; n++) clients.push(await rawClient(server).catch(() => undefined));
  await eventually(() => clients.some((client) => client === undefined || client.socket.destroyed)).toBe(true);
  server.child.stdin.write('\n');
  expect((await server.printed(/waited (.*)\n/))[1]).toBe('true true');
  for (const client of clients) client?.socket.destroy();
  await eventually(() => ask(server, 'GET /').then(({ body }) => body, String)).toBe('alive');
});

test("a user's single-use port is opened once, however often it is suspended, and closed by a stop", async () => {
  const opened = vi.fn(async (request, accept) => ({ ...(await tcp.listen(request, accept)), singleUse: true }));
  const server = await listen((socket) => socket.send('hi'), { transport: { name: 'once', listen: opened } });
  await server.suspend();
  await server.resume();
  expect([await (await rawClient(server)).readToEnd(), opened.mock.calls.length]).toEqual(['hi', 1]);
  await server.stop();
  await expect(rawClient(server)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});
