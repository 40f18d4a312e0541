import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, test } from 'vitest';
import { eventually } from '../support/processes.js';
import { listening, script } from '../support/program.js';
import { ask, rawClient } from '../support/raw-client.js';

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
