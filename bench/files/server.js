// Serves the folder in the second argument, with `staticFiles` or with `express.static`.
const [kind, root] = process.argv.slice(2);

if (kind === 'express') {
  const { default: express } = await import('express');
  const server = express()
    .use(express.static(root))
    .listen(0, '127.0.0.1', () => console.log(String(server.address().port)));
} else {
  const { startApplication } = await import('remuda');
  const { httpServer, route, staticFiles } = await import('remuda/server');
  const web = httpServer({ host: '127.0.0.1', port: 0, routes: [route('GET /*', staticFiles({ root }))] });
  await startApplication({ children: [web] });
  console.log(String(web.port));
}
