import { createServer } from 'node:http';

const server = createServer((_req, res) => {
  res.writeHead(200, { 'content-type': 'text/plain', 'content-length': 12 });
  res.end('Hello world!');
});
server.listen(0, '127.0.0.1', () => console.log(String(server.address().port)));
