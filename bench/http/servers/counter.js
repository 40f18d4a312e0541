// A handler that counts its requests: on `node:http` with a plain function or, with `--remuda`, by calling an actor.
import { createServer } from 'node:http';

if (process.argv.includes('--remuda')) {
  const { actor, startApplication } = await import('remuda');
  const { httpServer, route } = await import('remuda/server');
  const counter = actor({ init: () => ({ count: 0 }), calls: { next: (state) => ++state.count } });
  const name = counter.named('counter');
  const answer = async (req) => req.reply(200, { 'content-type': 'text/plain' }, String(await name.call('next')));
  const web = httpServer({ host: '127.0.0.1', port: 0, routes: [route('GET /hello', answer)] });
  await startApplication({ children: [counter.child({ name }), web] });
  console.log(String(web.port));
} else {
  let count = 0;
  const next = () => ++count;
  const server = createServer({ keepAliveTimeout: 75_000 }, (_req, res) => {
    const text = String(next());
    res.writeHead(200, { 'content-type': 'text/plain', 'content-length': text.length }).end(text);
  });
  server.listen(0, '127.0.0.1', () => console.log(String(server.address().port)));
}
