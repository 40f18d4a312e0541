import { createServer } from 'node:http2';

const server = createServer().on('stream', (stream) => {
  stream.on('error', () => {});
  stream.respond({ ':status': 200, 'content-type': 'text/plain', 'content-length': 12 });
  stream.end('Hello world!');
});
server.listen(0, '127.0.0.1', () => console.log(String(server.address().port)));
