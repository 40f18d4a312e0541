// A protocol that is not HTTP. Try it with: nc 127.0.0.1 7000
import { startApplication } from 'remuda';
import { listener } from 'remuda/listener';

const echo = listener({
  host: '127.0.0.1',
  port: Number(process.env.PORT ?? 7000),
  async protocol(socket, self) {
    for (;;) {
      // One message at a time, and the next only when the last has been sent on: the client sets the pace.
      socket.setActive('once');
      const message = await self.receive({ timeout: 60_000 });
      if (message?.type === 'drain') await socket.send('Closing for maintenance\n');
      if (message?.type !== 'data') return;
      await socket.send(message.data);
    }
  },
});
await startApplication({ children: [echo] });
console.log(`listening on 127.0.0.1:${echo.port}`);
