import { expect, test } from 'vitest';
import { localhost } from '../support/certificates.js';
import { tempFile } from '../support/files.js';
import { listening, node } from '../support/program.js';
import { ask, head, rawClient, tlsClient } from '../support/raw-client.js';

const example = (name) => node([`dist/examples/${name}.js`]);

test('hello-world greets by name', async () => {
  expect((await ask(await listening(example('hello-world')), 'GET /hello/you')).body).toBe('Hello you');
});

test('tcp-echo echoes, and says goodbye in a drain', async () => {
  const server = await listening(example('tcp-echo'));
  const client = await rawClient(server);
  client.send('ping');
  expect(await client.read(4)).toBe('ping');
  server.child.kill('SIGINT');
  expect([await client.readToEnd(), (await server.exited).code]).toEqual(['Closing for maintenance\n', 0]);
});

test('state-machine answers the early bids once it opens, and sells when the bidding stops', async () => {
  const { code, stdout } = await example('state-machine').exited;
  expect([code, ...stdout.trim().split('\n')]).toEqual([
    0,
    'Ann leads with 100',
    'Bob is refused: 90 is too low',
    'Cy leads with 120',
    'Sold to Cy',
    'Bob is refused: the saddle is no longer for sale',
  ]);
});

test('drain finishes one request and names the other', async () => {
  const { code, stdout, stderr } = await example('drain').exited;
  expect([code, stdout]).toEqual([0, expect.stringContaining('/slow: finished\n/stuck: cut')]);
  expect(stderr).toContain('GET /stuck');
});

test('offload answers beside endless work, and frees the thread when its client leaves', async () => {
  const server = await listening(example('offload/main'));
  const greedy = await rawClient(server);
  greedy.send(head('GET /fibonacci/99'));
  expect((await ask(server, 'GET /hello')).status).toBe(200);
  greedy.socket.destroy();
  expect((await ask(server, 'GET /fibonacci/20')).body).toBe('6765');
  server.child.kill('SIGTERM');
  expect(await server.exited).toMatchObject({ code: 0, stderr: '' });
});

test('monitor-connections tells how each connection ended', async () => {
  const server = await listening(example('monitor-connections'));
  await ask(server, 'GET /', 'connection: close');
  await server.printed(/ended/);
  await expect(ask(server, 'GET /kill')).rejects.toThrow('closed');
  await server.printed(/ended.*ended/s);
  expect(server.output.stdout.match(/began|ended: \w+/g)).toEqual(['began', 'ended: normal', 'began', 'ended: killed']);
});

test('starttls answers in plain text, and then over TLS', async () => {
  const env = { TLS_CERT: tempFile('both.pem', localhost.cert + localhost.key) };
  const plain = await rawClient(await listening(node(['dist/examples/starttls.js'], { env })));
  plain.send('STATUS\r\nSTARTTLS\r\n');
  expect(await plain.readUntil('begin TLS\r\n')).toContain('+OK plain');
  const secure = await tlsClient({}, { socket: plain.socket });
  secure.send('STATUS\r\nQUIT\r\n');
  expect(await secure.readToEnd()).toBe('+OK TLSv1.3\r\n');
});
