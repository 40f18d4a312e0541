// node program.js nothing | remuda | fastify [serve]
// It imports one server and nothing else, so that no module is loaded on a contender's behalf.
const [kind, shouldServe] = process.argv.slice(2);
const HELLO = 'Hello world!';

const CONTENDERS = {
  nothing: () => undefined,

  async remuda() {
    const { httpServer, route } = await import('remuda/server');
    if (!shouldServe) return undefined;
    const { startApplication } = await import('remuda');
    const web = httpServer({
      host: '127.0.0.1',
      port: 0,
      routes: [route('GET /hello', (req) => req.reply(200, HELLO))],
    });
    await startApplication({ children: [web] });
    return web.port;
  },

  async fastify() {
    const { default: fastify } = await import('fastify');
    if (!shouldServe) return undefined;
    const app = fastify().get('/hello', (_req, reply) => void reply.send(HELLO));
    await app.listen({ host: '127.0.0.1', port: 0 });
    return app.server.address().port;
  },
};

function report() {
  const { user, system } = process.cpuUsage();
  console.log(JSON.stringify({ cpu: (user + system) / 1000, resident: process.memoryUsage.rss() / 2 ** 20 }));
  process.exit();
}

const port = await CONTENDERS[kind]();
if (port === undefined) report();
// The suite makes the request, and closes the program's input once it has the answer.
process.stdin.on('end', report).resume();
console.log(String(port));
