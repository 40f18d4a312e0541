// One node of fleet.js. It runs each command that its parent sends, and answers with the result.
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { actor, group, startApplication } from 'remuda';
import { natsNode } from 'remuda/nats';
import { reportMemory } from '../memory.js';

const [port, name] = process.argv.slice(2);
const [crowd, readers] = [group('crowd'), group('readers')];
let heard = 0;
let losses = 0;

const member = actor({ init: (self) => crowd.join(self.pid) });
const reader = actor({
  init(self) {
    readers.join(self.pid);
    node.watch(self.pid);
  },
  info(_state, { type }) {
    if (type === 'nodedown') losses++;
    if (type === 'news') heard++;
  },
});
const leader = actor({ init() {} });
const leaderName = leader.named('leader');
const node = natsNode({ name, connection: { servers: `127.0.0.1:${port}` }, expose: [crowd, readers, leaderName] });
const app = await startApplication({ children: [node, reader] });

async function until(isDone) {
  while (!isDone()) await sleep(50);
}

const COMMANDS = {
  meet: (count) => until(() => readers.size === count),
  cpu: () => Object.values(process.cpuUsage()).reduce((sum, each) => sum + each),
  memory: () => JSON.parse(reportMemory()),
  losses: () => losses,
  addSingleton: () => app.startChild(node.singleton(leader.child({ name: leaderName }))).then(() => {}),
  join: (count) => Promise.all(Array.from({ length: count }, () => member.start())).then(() => {}),
  seeMembers: (count) => until(() => crowd.size === count),
  /** Each broadcast has a turn of the event loop to itself, so that no two share a packet. */
  async broadcast(count) {
    for (let n = 0; n < count; n++) await setImmediate(await readers.broadcast({ type: 'news', n }));
  },
  hear: (count) => until(() => heard === count),
};

process.on('message', async ([command, argument]) => process.send({ result: await COMMANDS[command](argument) }));
process.on('disconnect', () => process.exit());
process.send({});
