// node fixed-rate.js URL SECONDS RATE
// An open loop: requests fall due at a fixed rate whatever the server does, and each one's latency is counted from the
// time when it was due. It prints the 99th percentile in milliseconds.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { quantile } from '../rounds.js';
import { HELLO } from './servers/work.js';

const { hostname, host, port } = new URL(process.argv[2]);
const [seconds, rate] = process.argv.slice(3).map(Number);
const CONNECTIONS = 64;
const PATIENCE = 10_000;
const REQUEST = Buffer.from(`GET /hello HTTP/1.1\r\nhost: ${host}\r\n\r\n`);
const scratch = Buffer.alloc(4096);

/** The first half second warms this program and its connections, and is not counted. */
const uncounted = Math.round(rate / 2);
const latencies = new Float64Array(uncounted + Math.round(rate * seconds));
const free = [];
let answered = 0;

async function open() {
  const client = { request: 0, response: '' };
  function callback(length) {
    client.response += scratch.toString('latin1', 0, length);
    if (client.response.length >= 12 && !client.response.startsWith('HTTP/1.1 200')) throw new Error(client.response);
    if (!client.response.endsWith(HELLO)) return;
    latencies[client.request] = performance.now() - dueAt(client.request);
    client.response = '';
    answered++;
    free.push(client);
  }
  client.socket = connect({ host: hostname, port, noDelay: true, onread: { buffer: scratch, callback } });
  client.socket.on('end', () => {
    throw new Error('The server closed a connection');
  });
  await once(client.socket, 'connect');
  free.push(client);
}

await Promise.all(Array.from({ length: CONNECTIONS }, open));
const began = performance.now();
const dueAt = (request) => began + (request * 1000) / rate;

// A timer is a millisecond late, which is more than a reply takes, so the loop polls.
for (let sent = 0; answered < latencies.length; await nextTurn()) {
  const now = performance.now();
  if (now > dueAt(latencies.length) + PATIENCE) throw new Error(`${answered} of ${latencies.length} were answered`);
  for (; sent < latencies.length && dueAt(sent) <= now && free.length > 0; sent++) {
    const client = free.shift();
    client.request = sent;
    client.socket.write(REQUEST);
  }
}
console.log(String(quantile(latencies.subarray(uncounted), 0.99)));
process.exit();
