// What every transport must do.
import { randomBytes } from 'node:crypto';
import { open } from 'node:fs/promises';
import { describe, expect, test } from 'vitest';
import { tempFile } from '../support/files.js';
import { eventually, gate, mailOf, puppet } from '../support/processes.js';
import { head } from '../support/raw-client.js';
import { hello, listen, serve } from '../support/servers.js';
import { TRANSPORTS } from '../support/transports.js';

const brief = ({ type, data }) => (data ? String(data) : type);

describe.each(Object.entries(TRANSPORTS))('over %s', (name, { options, connect }) => {
  /** A connected pair, whose server end the test drives. */
  async function pair() {
    const accepted = gate();
    const server = await listen((socket, self) => accepted.open({ socket, self }) ?? self.sleep(Infinity), options());
    return { server, client: await connect(server, { allowHalfOpen: true }), ...(await accepted) };
  }

  test('a connection is accepted after its handshake, and has addresses', async () => {
    const { server, socket } = await pair();
    const isUnix = name.includes('Unix');
    expect(socket.peer).toEqual(isUnix ? { address: '', port: 0 } : { address: '127.0.0.1', port: expect.any(Number) });
    expect(socket.local).toEqual(isUnix ? socket.peer : server.address);
    expect(socket.tls !== undefined).toBe(name === 'TLS');
  });

  test('bytes are read by length, under a timeout that loses none, and can be put back', async () => {
    const { client, socket } = await pair();
    client.send('ab');
    await expect(socket.read({ length: 3, timeout: 5 })).rejects.toMatchObject({ code: 'READ_TIMEOUT' });
    client.send('cde');
    const first = await socket.read({ length: 3 });
    socket.unread(first.subarray(2));
    expect([String(first), String(await socket.read({ length: 3 }))]).toEqual(['abc', 'cde']);
  });

  test('active once, N and always deliver that many messages', async () => {
    const { client, socket, self } = await pair();
    const next = async (text) => (text && client.send(text) && undefined) || brief(await self.receive());
    socket.setActive('once');
    expect(await next('a')).toBe('a');
    client.send('b');
    expect(await self.receive({ timeout: 10 })).toBeUndefined();
    socket.setActive(2);
    expect([await next(''), await next('c'), await next('')]).toEqual(['b', 'c', 'passive']);
    socket.setActive(true);
    expect([await next('d'), await next('e'), await next('f')]).toEqual(['d', 'e', 'f']);
  });

  test('a send with a timeout finishes if the peer reads, and closes the socket if not', async () => {
    const { client, socket } = await pair();
    expect(await socket.send(Buffer.alloc(4 << 20), { timeout: 60_000 })).toBe(true);
    await client.read(4 << 20);
    client.socket.pause();
    expect([await socket.send(Buffer.alloc(48 << 20), { timeout: 20 }), socket.isOpen]).toEqual([false, false]);
  });

  test('a file is sent whole or in part, by path or by handle', async () => {
    const { client, socket } = await pair();
    const text = randomBytes(150_000).toString('hex');
    const path = tempFile('file', text);
    const handle = await open(path);
    const sizes = [
      await socket.sendFile(path),
      await socket.sendFile(handle, { offset: 5, length: 70_000, chunkSize: 999 }),
      await socket.sendFile(handle, { offset: 299_998, length: 10 }),
      await socket.sendFile(path, { length: 0 }),
    ];
    await handle.close();
    await expect(socket.sendFile(`${path}.missing`)).rejects.toMatchObject({ code: 'ENOENT' });
    socket.shutdown();
    expect(sizes).toEqual([300_000, 70_000, 2, 0]);
    expect(await client.readToEnd()).toBe(text + text.slice(5, 70_005) + text.slice(-2));
  });

  test('after we close our side, the peer can still send', async () => {
    const { client, socket } = await pair();
    socket.send('last');
    socket.shutdown('write');
    expect([await client.readToEnd(), await socket.send('more')]).toEqual(['last', false]);
    client.socket.end('reply');
    expect([String(await socket.read({ length: 5 })), await socket.read()]).toEqual(['reply', undefined]);
  });

  test('after the peer closes its side, we can still send', async () => {
    const { client, socket } = await pair();
    client.socket.end();
    expect(await socket.read()).toBeUndefined();
    socket.send('late');
    await socket.close();
    expect(await client.readToEnd()).toBe('late');
  });

  test('a socket that is handed over takes its messages along, outlives its first owner, and ends with the next', async () => {
    const [{ client, socket, self }, heir] = [await pair(), await puppet()];
    socket.setActive(true);
    self.pid.send('stays');
    client.send('a');
    await eventually(() => self.mailbox.size).toBe(2);
    socket.handTo(heir.pid);
    expect(await mailOf(self)).toEqual(['stays']);
    self.pid.kill();
    client.send('b');
    expect([await heir.receive(), await heir.receive()].map(brief)).toEqual(['a', 'b']);
    socket.send('bye');
    heir.exit();
    expect(await client.readToEnd()).toBe('bye');
    client.socket.end();
  });

  test('HTTP is served, through a suspension and a drain', async () => {
    const server = await serve(hello, options());
    await server.suspend();
    await server.resume();
    const client = await connect(server);
    expect((await client.ask(head('GET /'))).body).toBe('hello');
    const report = server.drain({ idleGrace: 10_000 });
    expect((await client.ask(head('GET /', 'connection: close'))).body).toBe('hello');
    expect((await report).forced).toEqual([]);
  });
});
