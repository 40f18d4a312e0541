import { expect, test } from 'vitest';
import { onBothVersions } from '../../../support/client.js';
import { listening, script } from '../../../support/program.js';

onBothVersions(({ version, clientOf }) => {
  test('a stray error gives its own request a 500 or a cut, and harms no other', async () => {
    const server = await listening(
      script(`
        const { nodeHandler } = await import('remuda/server');
        let waiting;
        const fail = () => { throw new Error('stray'); };
        const PLACES = {
          '/wait': (req, res) => { waiting = res.on('finish', fail); res.flushHeaders(); },
          '/timer': () => setTimeout(fail),
          '/rejection': () => void Promise.resolve().then(fail),
          '/body': (req) => req.on('data', fail),
          '/begun': (req, res) => res.write('part', () => setImmediate(fail)),
          '/wake': (req, res) => { waiting.end('unharmed'); setTimeout(() => res.end('woke'), 10); },
        };
        const routes = [route('/*', nodeHandler((req, res) => PLACES[req.url](req, res)))];
        const web = httpServer({ host: '127.0.0.1', port: 0, routes });
        await startApplication({ children: [web] });
        console.log('listening on', web.port);`),
    );
    const client = clientOf(server);
    const bystander = (version === 'HTTP/2' ? client : clientOf(server)).open('GET /wait', {}, false);
    bystander.out.end();
    await bystander.head;
    for (const path of ['/timer', '/rejection', '/body'])
      expect((await client.ask(`POST ${path}`, {}, 'a')).status).toBe(500);
    expect(await client.ask('GET /begun')).toMatchObject({ status: 200, isCut: true });
    // The listener that throws is the bystander's, though this request sets it off.
    expect((await client.ask('GET /wake')).body).toBe('woke');
    expect(await bystander.response()).toMatchObject({ body: 'unharmed', isCut: false });
  });
});
