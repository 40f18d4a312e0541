// The ceiling: no parsing, and the same bytes for every read.
import { createServer } from 'node:net';

const RESPONSE = Buffer.from(
  `HTTP/1.1 200 OK\r\ncontent-type: text/plain\r\ncontent-length: 12\r\ndate: ${new Date().toUTCString()}\r\n\r\nHello world!`,
);

const server = createServer({ noDelay: true }, (socket) => {
  socket.on('data', () => socket.write(RESPONSE));
  socket.on('error', () => socket.destroy());
});
server.listen(0, '127.0.0.1', () => console.log(String(server.address().port)));
