import { WebSocketServer } from 'ws';
import { reportMemory } from '../../memory.js';

const listeners = new Set();
const server = new WebSocketServer({ host: '127.0.0.1', port: 0 }, () => console.log(String(server.address().port)));
server.on('connection', (socket, { url }) => {
  socket.on('error', () => {});
  if (url === '/echo') socket.on('message', (data, binary) => socket.send(data, { binary }));
  if (url === '/memory') socket.send(reportMemory());
  if (url === '/listen') listeners.add(socket.on('close', () => listeners.delete(socket)));
  if (url !== '/speak') return;
  socket.on('message', (data, binary) => {
    for (const listener of listeners) listener.send(data, { binary });
  });
});
