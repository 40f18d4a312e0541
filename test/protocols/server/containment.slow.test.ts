import { expect, test } from 'vitest';
import { onBothVersions } from '../../support/client.js';
import { listening, script } from '../../support/program.js';

onBothVersions(({ clientOf }) => {
  test('a stray error costs its own request a 500, and the request beside it nothing', async () => {
    const server = await listening(
      script(`
      const fail = () => { throw new Error('secret'); };
      let release;
      const released = new Promise((resolve) => { release = resolve; });
      const web = httpServer({ host: '127.0.0.1', port: 0, routes: [
        route('/throw', fail),
        route('/reject', async () => { await null; fail(); }),
        route('/stray', async (req, self) => { Promise.reject(new Error('secret')); await self.receive(); }),
        route('/stray-and-return', () => { Promise.reject(new Error('secret')); }),
        route('/timer', async (req, self) => { setTimeout(fail, 5); await self.receive(); }),
        route('/timer-and-return', () => { setTimeout(fail); }),
        route('/after-body', async (req, self) => { await req.text(); setTimeout(fail); await self.receive(); }),
        route('/beside', async (req) => { req.streamReply(200); await released; await req.streamBody('whole'); }),
        route('/release', () => release()),
      ] });
      await startApplication({ children: [web] });
      console.log('listening on ' + web.port);`),
    );
    const beside = clientOf(server).open('GET /beside');
    beside.out.end();
    await beside.head;

    const paths = ['throw', 'reject', 'stray', 'stray-and-return', 'timer', 'timer-and-return', 'after-body'];
    const client = clientOf(server);
    for (const path of paths) {
      const response = await client.ask(`POST /${path}`, {}, 'x');
      expect([path, response.status, response.body]).toEqual([path, 500, 'Internal Server Error\n']);
    }
    await client.ask('GET /release');
    expect(await beside.response()).toMatchObject({ body: 'whole', isCut: false });

    server.child.kill('SIGTERM');
    const { code, stderr } = await server.exited;
    expect(code).toBe(0);
    expect(stderr.match(/^\S/gm)).toHaveLength(paths.length);
    expect(stderr.match(/(?<=request: POST \/).*/g)).toEqual(paths);
  });
});
