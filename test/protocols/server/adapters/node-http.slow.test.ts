import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { expect, test } from 'vitest';
import { gate } from '../../../support/processes.js';
import { listening, script } from '../../../support/program.js';
import { ask } from '../../../support/raw-client.js';

const APPLICATIONS = {
  Express: `
    const app = (await import('express')).default();
    app.post('/', async (req, res) => res.send(await work(req)));
    app.get('/crash', () => void crash());`,
  Fastify: `
    const fastify = (await import('fastify')).default();
    fastify.post('/', (req) => work([req.body]));
    fastify.get('/crash', () => void crash());
    const app = (await fastify.ready()).server;`,
  'node:http': `
    const app = (req, res) => {
      if (req.url === '/crash') throw new Error('on purpose');
      work(req).then((text) => res.end(text));
    };`,
};

test.each(Object.keys(APPLICATIONS))(
  '%s contains crashes, and loses no request to SIGTERM under load',
  async (kind) => {
    const server = await listening(
      script(`
      let served = 0;
      async function work(body) {
        let text = '';
        for await (const data of body) text += data;
        await new Promise((resolve) => setTimeout(resolve, served++ % 20));
        return text;
      }
      const crash = () => setTimeout(() => { throw new Error('on purpose'); });
      ${APPLICATIONS[kind]}
      const web = listener({ host: '127.0.0.1', port: 0, protocol: nodeHttp(app) });
      await startApplication({ children: [web], afterStop: () => console.log('served', served) });
      console.log('listening on', web.port);`),
    );
    const [warm, outcomes] = [gate(), []];
    async function post(agent, text) {
      const headers = { 'content-type': 'text/plain' };
      const [res] = await once(request(server.url, { method: 'POST', agent, headers }).end(text), 'response');
      return (await res.toArray()).join('') === text ? 'right' : 'wrong';
    }
    async function load(keepAlive) {
      const agent = new Agent({ keepAlive });
      for (let count = 0, outcome = 'right'; count < 5000 && outcome === 'right'; count++) {
        outcome = await post(agent, `request ${count}`).catch(({ code }) => code);
        if (outcomes.push(outcome) === 300) warm.open();
      }
      agent.destroy();
    }
    const loads = Promise.all(Array.from({ length: 16 }, (_, index) => load(index % 4 > 0)));
    for (const _ of [1, 2, 3]) expect((await ask(server, 'GET /crash')).status).toBe(500);
    await warm;
    server.child.kill('SIGTERM');
    await loads;
    const { code, stdout, stderr } = await server.exited;
    // A connection made in the instant that the port closes is reset. The count below shows that it ran no handler.
    const refusal = expect.stringMatching(/^ECONN(REFUSED|RESET)$/);
    expect(outcomes.filter((outcome) => outcome !== 'right')).toEqual(Array(16).fill(refusal));
    expect([code, stderr.match(/crashed/g).length, stdout]).toEqual([
      0,
      3,
      expect.stringContaining(`served ${outcomes.length - 16}\n`),
    ]);
  },
);
