const listeners = new Set();
const onListen = ({ port }) => console.log(String(port));

Deno.serve({ hostname: '127.0.0.1', port: 0, onListen }, (request) => {
  const { pathname } = new URL(request.url);
  const { socket, response } = Deno.upgradeWebSocket(request);
  if (pathname === '/echo') socket.onmessage = ({ data }) => socket.send(data);
  if (pathname === '/listen') {
    socket.onopen = () => listeners.add(socket);
    socket.onclose = () => listeners.delete(socket);
  }
  if (pathname === '/speak') {
    socket.onmessage = ({ data }) => {
      for (const listener of listeners) listener.send(data);
    };
  }
  return response;
});
