import { expect, test } from 'vitest';
import { localhost } from '../../support/certificates.js';
import { tempFile } from '../../support/files.js';
import { script } from '../../support/program.js';

/** Runs each case in one program. A case is given `fail`, and returns a socket with a callback that throws. */
async function outcomesOf(cases, ownerEnds) {
  const { stdout, stderr, code } = await script(`
    import { subscribe } from 'node:diagnostics_channel';
    import { spawn as run } from 'node:child_process';
    import { once } from 'node:events';
    import net from 'node:net';
    import { PassThrough } from 'node:stream';
    import tls from 'node:tls';
    import { createGzip } from 'node:zlib';
    const greet = (socket) => socket.on('error', () => {}).write('hello');
    const listen = async (server, ...where) => (await once(server.listen(...where), 'listening'), server.address());
    const host = '127.0.0.1';
    const plain = { host, port: (await listen(net.createServer(greet), 0, host)).port };
    const identity = ${JSON.stringify({ cert: localhost.cert, key: localhost.key })};
    const secure = { host, port: (await listen(tls.createServer(identity, greet), 0, host)).port, rejectUnauthorized: false };
    const path = await listen(net.createServer(greet), ${JSON.stringify(tempFile('socket'))});
    const crashes = [];
    subscribe('remuda:process:crash', (event) => crashes.push(event));
    containStrayErrors();
    const outcomes = {};
    for (const [name, open] of Object.entries({ ${Object.entries(cases).map(([name, code]) => `'${name}': (fail) => ${code}`)} })) {
      const thrown = new Error('a row of one user');
      let socket;
      const owner = spawn((self) => {
        socket = open(() => { throw thrown; });
        return ${ownerEnds} || self.receive();
      });
      await owner.exited;
      if (!socket.closed) await new Promise((resolve) => socket.once('close', resolve));
      await new Promise(setImmediate);
      const { code, cause, message } = socket.errored;
      const events = crashes.splice(0).map((event) => [event.pid === owner, event.error === thrown, event.socket.peer]);
      outcomes[name] = [code, cause === thrown, message.includes('user'), events];
    }
    console.log(JSON.stringify(outcomes));
    process.exit();`).exited;
  expect(code, stderr).toBe(0);
  return { outcomes: JSON.parse(stdout), logs: stderr.match(/^\S.*/gm) };
}

const CASES = {
  tcp: "net.connect(plain).on('data', fail)",
  tls: "tls.connect(secure).on('data', fail)",
  'tls over a socket': "tls.connect({ ...secure, socket: net.connect(secure) }).on('data', fail)",
  readable: "net.connect(plain).on('readable', fail)",
  'readable over tls': "tls.connect(secure).on('readable', fail)",
  resumed: "net.connect(plain).once('readable', function () { setImmediate(() => this.on('data', fail).resume()); })",
  piped: "{ const socket = net.connect(plain); socket.pipe(new PassThrough()).on('data', fail); return socket; }",
  'piped through zlib':
    "{ const socket = net.connect(plain); socket.pipe(createGzip({ flush: 2 })).pipe(new PassThrough()).on('data', fail); return socket; }",
  onread: 'net.connect({ ...plain, onread: { buffer: Buffer.alloc(9), callback: fail } })',
  connect: "net.connect(plain).on('connect', fail)",
  'local socket': "net.connect(path).on('data', fail)",
  'local output of a program':
    "run(process.execPath, ['-e', 'console.log(1); process.stdin.resume()']).stdout.on('data', fail)",
};

test.each([
  ['is alive', false],
  ['has ended', true],
])(
  "an exception from a socket's callback destroys that socket and is one crash, if its owner %s",
  async (_, ownerEnds) => {
    const { outcomes, logs } = await outcomesOf(CASES, ownerEnds);
    const peerOf = (name) => expect.stringMatching(name.startsWith('local') ? /^a local pipe$/ : /^127\.0\.0\.1:\d+$/);
    const names = Object.keys(CASES);
    const expected = names.map((name) => [name, ['SOCKET_DESTROYED', true, false, [[true, true, peerOf(name)]]]]);
    expect(outcomes).toEqual(Object.fromEntries(expected));
    expect(logs).toEqual(
      names.map(() => expect.stringMatching(/crashed in a callback of its socket to (127|a local)/)),
    );
  },
);

test('a rejection, or an exception that something has caught, destroys no socket', async () => {
  const { stdout } = await script(`
    import { once } from 'node:events';
    import net from 'node:net';
    const peer = net.createServer((socket) => socket.write('hello'));
    await once(peer.listen(0, '127.0.0.1'), 'listening');
    containStrayErrors();
    const fail = () => { throw new Error('stray'); };
    for (const onData of [async () => fail(), function () { try { this.emit('other'); } catch { setTimeout(fail); } }]) {
      let socket;
      await spawn((self) => {
        socket = net.connect(peer.address().port, '127.0.0.1').on('data', onData).on('other', fail);
        return self.receive();
      }).exited;
      console.log(socket.destroyed);
    }
    process.exit();`).exited;
  expect(stdout).toBe('false\nfalse\n');
});

test("the watch on Node's sockets is removed with containment", async () => {
  const { stdout } = await script(`
    import { Socket } from 'node:net';
    const release = containStrayErrors();
    const during = Object.hasOwn(Socket.prototype, 'emit');
    release();
    console.log(during, Object.hasOwn(Socket.prototype, 'emit'));`).exited;
  expect(stdout).toBe('true false\n');
});
