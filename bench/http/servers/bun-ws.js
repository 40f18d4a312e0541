const server = Bun.serve({
  hostname: '127.0.0.1',
  port: 0,
  development: false,
  fetch: (request, server) => void server.upgrade(request, { data: new URL(request.url).pathname }),
  websocket: {
    open(socket) {
      if (socket.data === '/listen') socket.subscribe('listeners');
    },
    message(socket, data) {
      if (socket.data === '/echo') socket.send(data);
      else server.publish('listeners', data);
    },
  },
});
console.log(String(server.port));
