// What keeps a script that uses the client alive, and what does not.
import { expect, test } from 'vitest';
import { authority } from '../../support/certificates.js';
import { onBothProtocols, proxyServer } from '../../support/peers.js';
import { script } from '../../support/program.js';
import { hello, serve } from '../../support/servers.js';

onBothProtocols(({ protocol }) => {
  test('a script lives while it waits for a response, and ends though its connection and pool are open', async () => {
    const { port } = await serve({
      '/': (req, self) => self.sleep(30).then(() => hello(req)),
      '/large': (req) => req.reply(200, Buffer.alloc(9e6)),
    });
    const { url } = await proxyServer('h2');
    const { exited } = script(`
      const { open, clientPool } = await import('remuda/client');
      const [origin, options] = ['http://127.0.0.1:${port}', { protocols: ['${protocol}'] }];
      const proxy = { url: '${url}', tls: { ca: ${JSON.stringify(authority.cert)} } };
      const pool = await clientPool({ ...options, minConnections: 1 }).start();
      for (const connection of [open(origin, options), open(origin, { ...options, proxy })]) {
        for (const _ of [1, 2]) console.log(String(await connection.get('/').body()));
      }
      console.log(String(await pool.get(origin).body()), (await open(origin, options).get('/large').response()).status);`);
    expect(await exited).toMatchObject({ code: 0, stderr: '', stdout: 'hello\nhello\nhello\nhello\nhello 200\n' });
  });
});

test.each([1, 3])('at a depth of %i, a script stays alive for a request behind an unread body', async (pipelining) => {
  const { port } = await serve((req) => req.reply(200, {}, Buffer.alloc(1 << 22)));
  const { exited } = script(`
    const connection = (await import('remuda/client')).open('http://127.0.0.1:${port}', { pipelining: ${pipelining} });
    connection.get('/');
    console.log((await connection.get('/').body()).length);`);
  expect(await exited).toMatchObject({ code: 0, stdout: '4194304\n' });
});

test('a script stays alive for a request that waits in a pool behind an unread body', async () => {
  const { port } = await serve((req) => req.reply(200, Buffer.alloc(1 << 22)));
  const { exited } = script(`
    const pool = await (await import('remuda/client')).clientPool({ maxConnections: 1 }).start();
    await pool.get('http://127.0.0.1:${port}/').response();
    console.log((await pool.get('http://127.0.0.1:${port}/').body()).length);`);
  expect(await exited).toMatchObject({ code: 0, stdout: '4194304\n' });
});
