// Prints an event stream, and picks it up where it left off whenever the server goes away.
//   node dist/examples/read-events.js http://127.0.0.1:8080/events
import { open } from 'remuda/client';

const url = new URL(process.argv[2] ?? 'http://127.0.0.1:8080/events');
const connection = open(url.origin);

for await (const { event, id, data } of connection.events(url.pathname + url.search)) {
  console.log(`${event} ${id}: ${data}`);
}
