import { expect, test } from 'vitest';
import { listening, script } from '../../../support/program.js';
import { head, rawClient } from '../../../support/raw-client.js';

test('what a request leaves behind is logged, and fails no later request on its connection', async () => {
  const server = await listening(
    script(`
      // The client can send its next request before a response's \`close\`, so the two wait for each other.
      let wake, onWaiting;
      const next = () => new Promise((resolve) => { wake = resolve; onWaiting?.(); });
      const fail = () => { throw new Error('left behind'); };
      const PLACES = {
        '/handler': (req, res, leave) => { leave(); res.end(); },
        '/body': (req, res, leave) => req.resume().on('end', () => { leave(); res.end(); }),
        '/finish': (req, res, leave) => res.on('finish', leave).end(),
        '/close': (req, res, leave) => res.on('close', leave).end(),
        '/write': (req, res, leave) => res.write('a', () => { leave(); res.end(); }),
      };
      const KINDS = {
        reject: () => next().then(fail),
        timer: () => next().then(() => setImmediate(fail)),
        microtask: () => next().then(() => queueMicrotask(fail)),
      };
      async function application(req, res) {
        const [path, kind] = req.url.split('?');
        if (path !== '/later') return PLACES[path](req, res, KINDS[kind]);
        if (wake === undefined) await new Promise((resolve) => { onWaiting = resolve; });
        wake();
        wake = undefined;
        setImmediate(() => setImmediate(() => res.end('unharmed')));
      }
      const web = listener({ host: '127.0.0.1', port: 0, protocol: nodeHttp(application) });
      await startApplication({ children: [web] });
      console.log('listening on', web.port);`),
  );
  const client = await rawClient(server);
  const paths = ['/handler', '/body', '/finish', '/close', '/write'];
  const kinds = ['reject', 'timer', 'microtask'];
  for (const target of paths.flatMap((path) => kinds.map((kind) => `${path}?${kind}`))) {
    await client.ask(`${head(`POST ${target}`, 'content-length: 1')}x`);
    expect([target, (await client.ask(head('GET /later'))).body]).toEqual([target, 'unharmed']);
  }
  client.socket.destroy();
  server.child.kill('SIGTERM');
  const { stderr } = await server.exited;
  expect(stderr.match(/(?<=request: POST ).*/g)).toEqual(paths.flatMap((path) => kinds.map(() => path)));
});
