// Two parsers that disagree on where a message ends let a request be smuggled from one to the other.
import { createServer } from 'node:http';
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { parseRequests } from './machines.js';

const server = createServer((req) => {
  const message = { method: req.method, body: '', req };
  req.socket.messages.push(message);
  req
    .on('error', () => {})
    .on('data', (data) => {
      message.body += data.latin1Slice();
    });
}).on('clientError', () => {});

/** The requests that `node:http` reads to their ends. */
async function nodesRequests(input) {
  const socket = Object.assign(new Duplex({ read() {}, write: (_data, _encoding, done) => done() }), { messages: [] });
  server.emit('connection', socket);
  socket.push(input);
  await nextTurn();
  const whole = socket.messages.filter(({ req }) => req.complete).map(({ method, body }) => ({ method, body }));
  socket.destroy();
  return whole;
}

function ourRequests(input) {
  const messages = [];
  for (const { type, method, bodyLength, data } of parseRequests([Buffer.from(input)])) {
    if (type === 'request') messages.push({ method, body: '', isWhole: bodyLength === 0 });
    else if (type === 'data') messages.at(-1).body = data;
    else if (type === 'end') messages.at(-1).isWhole = true;
  }
  return messages.filter(({ isWhole }) => isWhole).map(({ method, body }) => ({ method, body }));
}

/** Returns how many requests both parsers accept. Throws if they read one of those differently. */
export async function compareWithNode(input) {
  const [ours, nodes] = [ourRequests(input), await nodesRequests(input)];
  const shared = Math.min(ours.length, nodes.length);
  const [left, right] = [ours, nodes].map((messages) => JSON.stringify(messages.slice(0, shared)));
  if (left !== right) throw new Error(`We read ${left}, and node:http ${right}`);
  return shared;
}
