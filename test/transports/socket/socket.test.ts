import { once } from 'node:events';
import { actor } from 'remuda';
import { expect, test } from 'vitest';
import { localhost } from '../../support/certificates.js';
import { tempFile } from '../../support/files.js';
import { eventually, gate, mailOf, settled } from '../../support/processes.js';
import { rawClient } from '../../support/raw-client.js';
import { echo, listen } from '../../support/servers.js';

const MEGABYTE = Buffer.alloc(1 << 20, 'x');

/** A connected pair, whose server end the test drives. */
async function pair(options?, clientOptions?) {
  const accepted = gate();
  const server = await listen((socket, self) => {
    accepted.open({ socket, self });
    return self.sleep(Infinity);
  }, options);
  const client = await rawClient(server, clientOptions);
  return { client, ...(await accepted) };
}

const brief = ({ type, data }) => (data ? String(data) : type);

test('a passive read gives what has come, or an exact length, and undefined at the end', async () => {
  const { client, socket } = await pair();
  client.send('ab');
  const exact = socket.read({ length: 3 });
  client.socket.end('cde');
  expect(String(await exact)).toBe('abc');
  expect(await socket.read({ length: 3 })).toBeUndefined();
  expect([String(await socket.read()), await socket.read()]).toEqual(['de', undefined]);
  expect(socket.peer).toEqual({ address: '127.0.0.1', port: client.socket.localPort });
});

test("the peer's end comes after its last bytes, and we can still answer", async () => {
  const { client, socket, self } = await pair({}, { allowHalfOpen: true });
  client.socket.end('question');
  socket.setActive(true);
  expect([await self.receive(), await self.receive()].map(brief)).toEqual(['question', 'end']);
  await socket.send('answer');
  await socket.close();
  expect(await client.readToEnd()).toBe('answer');
  expect(await mailOf(self)).toEqual([{ type: 'closed', socket, error: undefined }]);
});

test('a reset arrives as closed with its error, and later sends say false', async () => {
  const { client, socket, self } = await pair();
  socket.setActive(true);
  client.socket.resetAndDestroy();
  expect(await self.receive()).toMatchObject({ type: 'closed', error: { code: 'ECONNRESET' } });
  expect(await socket.send('x')).toBe(false);
});

test('an owner that takes no messages holds back the peer, and then gets every byte', async () => {
  const { client, socket, self } = await pair();
  socket.setActive(true);
  client.socket.end(Buffer.concat(Array(32).fill(MEGABYTE)));
  await eventually(() => self.mailbox?.size).toBe(16);
  for (let turn = 0; turn < 50; turn++) await settled();
  expect([self.mailbox.size, client.socket.writableLength > 0]).toEqual([16, true]);
  let received = 0;
  for (let next = await self.receive(); next.type === 'data'; next = await self.receive()) received += next.data.length;
  expect(received).toBe(32 << 20);
});

test('send waits for a peer that does not read, and text and bytes keep their order', async () => {
  const { client, socket } = await pair();
  client.socket.pause();
  let sent = 0;
  const sending = (async () => {
    for (; sent < 32; sent++) {
      socket.send(`é${sent}`);
      await socket.send(MEGABYTE);
    }
  })();
  for (let turn = 0; turn < 50; turn++) await settled();
  expect(sent).toBeLessThan(32);
  client.socket.resume();
  for (let n = 0; n < 32; n++) {
    expect(await client.read(2 + String(n).length)).toBe(`\xc3\xa9${n}`);
    await client.read(MEGABYTE.length);
  }
  await sending;
});

test.each([
  ['SEND_TIMEOUT', { sendTimeout: 20 }],
  ['SEND_OVERFLOW', { maxSendQueue: 1 << 20 }],
])('a peer that never reads ends in %s', async (code, options) => {
  const { client, socket, self } = await pair(options);
  client.socket.pause();
  socket.setActive(true);
  const sends = Array.from({ length: 32 }, () => socket.send(MEGABYTE));
  expect(await self.receive()).toMatchObject({ type: 'closed', error: { code } });
  expect(await sends.at(-1)).toBe(false);
});

test('what a process sent before it returned is delivered whole', async () => {
  const client = await rawClient(await listen((socket) => void socket.send(Buffer.alloc(8 << 20))));
  expect((await client.readToEnd()).length).toBe(8 << 20);
});

test('a kill closes the socket and rejects the pending read, and later sends go nowhere', async () => {
  const { client, socket, self } = await pair();
  const reading = socket.read();
  self.pid.kill();
  socket.send('from the grave');
  await expect(reading).rejects.toMatchObject({ code: 'EXITED' });
  expect(await client.readToEnd()).toBe('');
});

test.each([
  ['falls silent', { lingerTimeout: 10 }, false],
  ['keeps sending', { lingerTimeout: Infinity, maxLingerTime: 20 }, true],
])('close gives up on a peer that %s', async (_, options, chatty) => {
  const { client, socket } = await pair(options, { allowHalfOpen: true });
  const chatter = setInterval(() => chatty && client.send('x'), 1);
  await Promise.all([socket.close(), once(client.socket, 'end')]);
  clearInterval(chatter);
  expect(await socket.send('x')).toBe(false);
});

test('an actor can be the protocol', async () => {
  const shouter = actor({
    init: (_, socket) => socket.setActive(true),
    info: (_, message, self) => (message.data ? message.socket.send(String(message.data).toUpperCase()) : self.exit()),
  });
  const client = await rawClient(await listen(shouter));
  client.socket.end('hey');
  expect(await client.readToEnd()).toBe('HEY');
});

test('wrong uses are refused', async () => {
  const { socket } = await pair();
  expect(() => socket.send({})).toThrow('a string or a Uint8Array');
  expect(() => socket.setActive('always')).toThrow("'once'");
  expect(() => socket.read({ size: 1 })).toThrow('unknown option "size"');
  socket.setActive(true);
  expect(() => socket.read()).toThrow('passive mode');
  socket.setActive(false);
  socket.read();
  expect(() => socket.read()).toThrow('a read is waiting');
});

test('a protocol that closes when it hears of a drain ends cleanly, even if it began after the drain did', async () => {
  const protocol = (socket) => socket.whenDraining(() => socket.close()) ?? echo(socket);
  const server = await listen(protocol, { maxConnections: 1 });
  await Promise.all([rawClient(server), rawClient(server), server.waitForConnections('==', 1)]);
  expect(await server.drain({ timeout: Infinity })).toMatchObject({ finished: 2, forced: [] });
});

test('a send is refused during a file, and during an upgrade', async () => {
  const { socket } = await pair();
  const sending = socket.sendFile(tempFile('file', 'contents'));
  expect(() => socket.send('out of order')).toThrow('during sendFile()');
  await sending;
  const upgrading = socket.upgradeToTls(localhost);
  expect(() => socket.send('in the clear')).toThrow('during upgradeToTls()');
  socket.destroy();
  expect(await upgrading).toBe(false);
});

test('a loop that reads on past the end starves nothing', async () => {
  const { client, socket } = await pair();
  client.socket.end();
  await socket.read();
  let rang = false;
  setTimeout(() => {
    rang = true;
  });
  for (let reads = 0; !rang && reads < 5_000_000; reads++) await socket.read();
  expect(rang).toBe(true);
});
