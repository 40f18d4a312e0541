import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { actor } from 'remuda';
import { expect, test } from 'vitest';
import { authority, localhost } from '../../../support/certificates.js';
import { onBothVersions } from '../../../support/client.js';
import { takeLogs } from '../../../support/logs.js';
import { gate, settled } from '../../../support/processes.js';
import { echo, serve } from '../../../support/servers.js';
import { tunnelTo } from '../../../support/tunnel.js';

onBothVersions(({ version, start }) => {
  async function switched(protocol, { options = {}, ...more } = {}) {
    const handler = (req) => req.switchProtocol('echo', protocol, { headers: { 'x-a': 1 }, options: 'given' });
    const server = await serve({ 'GET /': handler }, options);
    return Object.assign(await tunnelTo(server, version, 'echo', more), { server });
  }

  test('the protocol gets every byte, those sent ahead of the answer included, and both sides can end', async () => {
    const client = await switched(echo, { early: 'early ', options: { maxBodySize: 100 } });
    const text = randomBytes(2 << 20).toString('latin1');
    expect([client.isAccepted, client.headers['x-a']]).toEqual([true, '1']);
    client.send(text);
    client.socket.end();
    expect((await client.readToEnd()) === `early ${text}`).toBe(true);
  });

  test('an actor can be the protocol, and hears of a drain', async () => {
    const protocol = actor({
      init(self, socket, options) {
        socket.send(`${options} ${socket.peer.address} `);
        return { self };
      },
      info: ({ self }, { type, socket }) => socket.send(type).then(() => self.finish()),
    });
    const client = await switched(protocol);
    await client.readUntil('given 127.0.0.1 ');
    const drained = client.server.drain({ idleGrace: 0 });
    expect(await client.readToEnd()).toBe('drain');
    client.socket.end();
    expect((await drained).forced).toEqual([]);
  });

  test('a protocol that does not read holds the client back', async () => {
    const go = gate();
    const client = await switched(async (socket) => {
      await go;
      await socket.send(String((await socket.read({ length: 32 << 20 })).length));
    });
    let isSent = false;
    client.socket.write(Buffer.alloc(32 << 20), () => {
      isSent = true;
    });
    for (let turn = 0; turn < 100; turn++) await settled();
    expect(isSent).toBe(false);
    go.open();
    expect(await client.readToEnd()).toBe(String(32 << 20));
  });

  test.each([
    ['the client leaves', (client) => client.leave(), 'normal'],
    ['the server stops', (client) => client.server.stop().then(), 'shutdown'],
    ['the connection is killed', (client) => client.server.connections()[0].kill(), 'killed'],
  ])('its process ends when %s', async (_, end, kind) => {
    const begun = gate();
    const options = { goawayInitialTimeout: 0, lingerTimeout: 0 };
    const client = await switched((socket, self) => begun.open(self.pid) ?? echo(socket), { options });
    const pid = await begun;
    end(client);
    expect((await pid.exited).kind).toBe(kind);
  });

  test('its crash closes its own socket, with one report', async () => {
    const client = await switched(async (socket) => (await socket.read()).missing.field);
    client.send('x');
    expect([await client.readToEnd(), takeLogs().length]).toEqual(['', 1]);
  });

  test('a request that has not asked gets a 426', async () => {
    const client = await start((req) => req.switchProtocol('echo', echo));
    expect(await client.ask('GET /')).toMatchObject({ status: 426, body: 'This resource speaks echo\n' });
    expect((await tunnelTo(client.server, version, 'other')).status).toBe(426);
  });
});

test('a socket that HTTP/1.1 has read from can be upgraded to TLS', async () => {
  async function secureEcho(socket) {
    await socket.upgradeToTls({ cert: localhost.cert, key: localhost.key });
    for await (const data of socket) await socket.send(data);
  }
  const { port } = await serve({ 'GET /': (req) => req.switchProtocol('tls', secureEcho) });
  const plain = net.connect(port, '127.0.0.1');
  plain.write('GET / HTTP/1.1\r\nhost: a\r\nconnection: upgrade\r\nupgrade: tls\r\n\r\n');
  expect(String((await once(plain, 'data'))[0])).toMatch(/^HTTP\/1.1 101 /);
  const bytes = randomBytes(1 << 20);
  const secure = tls.connect({ socket: plain, servername: 'localhost', ca: authority.cert });
  await once(secure, 'secureConnect');
  expect(Buffer.concat(await secure.end(bytes).toArray()).equals(bytes)).toBe(true);
});
