// npm run soak -- [--seconds 600] [--seed 1]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { selfSigned } from '../../bench/certificate.js';
import { Random } from '../support/random.js';
import { VISITS } from './traffic.js';

const { values } = parseArgs({
  options: { seconds: { type: 'string', default: '600' }, seed: { type: 'string', default: '1' } },
});

const CLIENTS = 24;
const WARM_UP = 10;
/** In milliseconds: the pause between kills, the longest that one action may take, and the wait for things to end. */
const [KILL_EVERY, PATIENCE, SETTLING] = [25, 30_000, 10_000];
/** What V8 notes about running code goes on growing for a while after the warm-up. */
const HEAP_SLACK = 2 * 2 ** 20;

const random = new Random(Number(values.seed));
const server = fork(new URL('server.js', import.meta.url), {
  env: { ...process.env, SEED: values.seed, PEM: selfSigned() },
});
server.on('exit', (code, signal) => {
  console.error(`The server exited with ${code ?? signal}`);
  process.exit(1);
});
const ask = async (command) => server.send(command) && (await once(server, 'message'))[0];

const origins = (await ask('ports')).map((port, index) => `${index === 0 ? 'http' : 'https'}://127.0.0.1:${port}`);
const hit = new Set();
const failures = [];
const passed = new Map();
let lastName = 0;

function visit() {
  const client = `c${++lastName}`;
  async function attempt(kind, action) {
    const request = `r${++lastName}`;
    const timer = setTimeout(() => {
      console.error(
        `${kind} has hung for ${PATIENCE} ms, ${hit.has(client) || hit.has(request) ? 'after' : 'with no'} kill`,
      );
      process.exit(1);
    }, PATIENCE);
    try {
      await action(`client=${client}&request=${request}`);
      passed.set(kind, (passed.get(kind) ?? 0) + 1);
    } catch (error) {
      failures.push({ kind, client, request, message: error.message });
    }
    clearTimeout(timer);
  }
  return random.pick(VISITS)({ random, origin: random.pick(origins), attempt });
}

async function storm(seconds) {
  const until = performance.now() + seconds * 1000;
  async function repeat(step) {
    for (let round = 1; performance.now() < until; round++) await step(round);
  }
  async function kill(round) {
    await sleep(KILL_EVERY);
    hit.add(await ask(round % 40 === 0 ? 'killAcceptor' : 'kill'));
  }
  await Promise.all([repeat(kill), ...Array.from({ length: CLIENTS }, () => repeat(visit))]);
}

const idle = await ask('holdings');
const logged = [];

/** What the server holds once it is back to its idle counts, or has had the time to be. */
async function settle() {
  for (const until = performance.now() + SETTLING; ; await sleep(200)) {
    const now = await ask('holdings');
    logged.push(...now.unexpected);
    if ((now.processes === idle.processes && now.descriptors === idle.descriptors) || performance.now() > until)
      return now;
  }
}

await storm(WARM_UP);
const before = { ...idle, heap: (await settle()).heap };
await storm(Number(values.seconds));
const after = await settle();

const unexcused = failures.filter(({ client, request }) => !hit.has(client) && !hit.has(request));
const faults = [
  ...unexcused.map(({ kind, message }) => `${kind} was not hit, and failed: ${message}`),
  ...logged.map((message) => `The server logged: ${message}`),
  ...Object.entries({ heap: HEAP_SLACK, descriptors: 0, processes: 0 })
    .filter(([name, slack]) => after[name] > before[name] + slack)
    .map(([name]) => `The server's ${name} did not return`),
];
for (const [kind, count] of [...passed].sort()) console.log(`${kind}: ${count} right`);
console.log(`${hit.size - 1} kills, which failed ${failures.length - unexcused.length} actions`);
for (const name of ['heap', 'descriptors', 'processes']) console.log(`${name}: ${before[name]}, then ${after[name]}`);
console.log(
  faults.length === 0 ? 'No fault' : `${faults.length} faults:\n${[...new Set(faults)].slice(0, 20).join('\n')}`,
);
process.exit(Number(faults.length > 0));
