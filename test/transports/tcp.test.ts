import { existsSync, readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { tcp } from 'remuda/listener';
import { expect, test, vi } from 'vitest';
import { tempFile } from '../support/files.js';
import { script } from '../support/program.js';
import { rawClient } from '../support/raw-client.js';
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

test("a user's single-use port is opened once, however often it is suspended, and closed by a stop", async () => {
  const opened = vi.fn(async (request, accept) => ({ ...(await tcp.listen(request, accept)), singleUse: true }));
  const server = await listen((socket) => socket.send('hi'), { transport: { name: 'once', listen: opened } });
  await server.suspend();
  await server.resume();
  expect([await (await rawClient(server)).readToEnd(), opened.mock.calls.length]).toEqual(['hi', 1]);
  await server.stop();
  await expect(rawClient(server)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});
