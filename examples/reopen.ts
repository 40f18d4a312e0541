// A process that owns a connection, hears when it goes up and down, and opens another if it ends.
//   ORIGIN=http://127.0.0.1:8080 node dist/examples/reopen.js
import { type Down, startApplication, worker } from 'remuda';
import { type ConnectionMessage, open } from 'remuda/client';

const origin = process.env.ORIGIN ?? 'http://127.0.0.1:8080';

const keeper = worker<ConnectionMessage | Down>({
  id: 'keeper',
  async run(self) {
    for (;;) {
      // The connection mends a short outage by itself, and ends when its retries are spent.
      const connection = open(origin, { owner: self.pid, retry: 2 });
      self.monitor(connection.pid);
      for (let message = await self.receive(); message.type !== 'DOWN'; message = await self.receive()) {
        console.log(message.type === 'up' ? `up, on ${message.protocol}` : `down: ${message.reason.message}`);
      }
      console.log('ended; opening another');
      await self.sleep(500);
    }
  },
});

await startApplication({ children: [keeper] });
