// Finds a server's capacity with a few patient clients, and then offers it twice that, whatever it answers.
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const [port, seconds] = process.argv.slice(2).map(Number);
const TIMEOUT = 500;
const idle = [];

/** Resolves with whether a 200 came in time. A client that gives up closes its connection. */
function ask() {
  const socket = idle.pop() ?? connect(port, '127.0.0.1').on('error', () => {});
  socket.write('GET / HTTP/1.1\r\nhost: a\r\n\r\n');
  return new Promise((resolve) => {
    const timer = setTimeout(() => socket.destroy() && resolve(false), TIMEOUT);
    socket.once('data', (response) => {
      clearTimeout(timer);
      idle.push(socket);
      resolve(response.includes('HTTP/1.1 200'));
    });
  });
}

async function capacity(ms) {
  let answered = 0;
  const client = async (until) => {
    while (performance.now() < until) if (await ask()) answered++;
  };
  await Promise.all(Array.from({ length: 8 }, () => client(performance.now() + ms)));
  return answered / (ms / 1000);
}

async function offer(rate) {
  const [began, outcomes] = [performance.now(), []];
  for (let elapsed = 0; elapsed < seconds * 1000; elapsed = performance.now() - began) {
    while (outcomes.length < (rate * elapsed) / 1000) outcomes.push(ask());
    await sleep(1);
  }
  return outcomes;
}

async function heap() {
  const response = await fetch(`http://127.0.0.1:${port}/heap`, { signal: AbortSignal.timeout(TIMEOUT * 4) });
  return Number(await response.text());
}

await capacity(500);
const most = await capacity(1000);
// The first spell fills the queues and warms the code. The second is the one that is measured.
await offer(2 * most);
const before = heap().catch(() => null);
const outcomes = await offer(2 * most);
const after = heap().catch(() => null);
const goodput = (await Promise.all(outcomes)).filter(Boolean).length / seconds;
console.log(JSON.stringify({ capacity: most, goodput, heaps: [await before, await after] }));
process.exit();
