import { createSecureServer, createServer } from 'node:http2';
import { download, upload } from './node-streams.js';
import { HELLO, tls } from './work.js';

const server = (tls ? createSecureServer(tls) : createServer()).on('stream', (stream, { ':path': path }) => {
  stream.on('error', () => {});
  if (path === '/hello') {
    stream.respond({ ':status': 200, 'content-type': 'text/plain', 'content-length': 12 });
    stream.end(HELLO);
  } else if (path === '/down') {
    stream.respond();
    download(stream);
  } else {
    upload(stream, (text) => {
      stream.respond();
      stream.end(text);
    });
  }
});
server.listen(0, '127.0.0.1', () => console.log(String(server.address().port)));
