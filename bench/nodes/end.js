// node end.js PORT serve | node end.js PORT nats|remuda IN_FLIGHT SECONDS | node end.js PORT members COUNT
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@nats-io/transport-node';
import { actor, group, startApplication } from 'remuda';
import { natsNode } from 'remuda/nats';
import { reportMemory } from '../memory.js';

const [port, role, ...numbers] = process.argv.slice(2);
const [amount, seconds] = numbers.map(Number);
const connection = { servers: `127.0.0.1:${port}` };
const ORDER = { customer: 'c-1042', price: 1250, count: 2 };
const total = ({ price, count }) => price * count;

const crowd = group('crowd');
const member = actor({ init: (self) => crowd.join(self.pid) });
const clerk = actor({
  init() {},
  calls: {
    total: (_state, order) => total(order),
    fill: (_state, count) => Promise.all(Array.from({ length: count }, () => member.start())).then(() => count),
  },
});
const name = clerk.named('clerk');
const node = natsNode({ name: role, connection, expose: [name, crowd] });

async function measure(ask, ms) {
  const [began, cpu] = [performance.now(), process.cpuUsage()];
  let count = 0;
  async function repeat() {
    for (; performance.now() - began < ms; count++) if ((await ask()) !== 2500) throw new Error('A wrong reply');
  }
  await Promise.all(Array.from({ length: amount }, repeat));
  const { user, system } = process.cpuUsage(cpu);
  return { rate: (count * 1000) / (performance.now() - began), cpu: (user + system) / count };
}

const warmAndMeasure = (ask) => measure(ask, 2000).then(() => measure(ask, seconds * 1000));
const join = () => startApplication({ children: [node] }).then(() => node.resolve(name));

const ROLES = {
  async nats() {
    const nats = await connect({ ...connection, noAsyncTraces: true });
    return warmAndMeasure(async () => (await nats.request('total', JSON.stringify(ORDER), { timeout: 5000 })).json());
  },
  remuda: () => join().then(() => warmAndMeasure(() => name.call('total', ORDER))),
  async members() {
    await join();
    const heap = () => JSON.parse(reportMemory()).heapUsed;
    const before = heap();
    await name.call('fill', amount);
    while (crowd.size < amount) await sleep(10);
    return { heap: (heap() - before) / amount };
  },
};

if (role === 'serve') {
  const nats = await connect(connection);
  nats.subscribe('total', { callback: (_error, message) => message.respond(JSON.stringify(total(message.json()))) });
  await startApplication({ children: [node, clerk.child({ name })] });
  console.log('serving');
} else {
  console.log(JSON.stringify(await ROLES[role]()));
  await node.stop();
  process.exit();
}
