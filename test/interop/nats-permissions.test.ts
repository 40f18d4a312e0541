import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { actor, supervisor } from 'remuda';
import { natsNode } from 'remuda/nats';
import { expect, test } from 'vitest';
import { natsServer } from '../support/daemons.js';
import { tempFile } from '../support/files.js';
import { takeLogs } from '../support/logs.js';
import { nodeHere, nodeThere, open, urlOf } from '../support/nats-nodes.js';
import { failureOf } from '../support/peers.js';
import { eventually, running } from '../support/processes.js';
import { ROOT } from '../support/program.js';

const guide = readFileSync(join(ROOT, 'docs/guides/operations/nats.md'), 'utf8');
const listOf = (operation) => JSON.parse(new RegExp(`^ *${operation}: (\\[.*\\])$`, 'm').exec(guide)[1]);
const DOCUMENTED = { publish: listOf('publish'), subscribe: listOf('subscribe') };
const connection = { user: 'web', pass: 'secret' };

function serverWith(permissions) {
  const users = [{ user: 'web', password: 'secret', permissions }];
  return natsServer('-c', tempFile('nats.conf', `authorization: ${JSON.stringify({ users })}`));
}

const without = (operation, subject) => ({
  ...DOCUMENTED,
  [operation]: DOCUMENTED[operation].filter((each) => each !== subject),
});
const addSingleton = (run) => run(($) => $.app.startChild($.node.singleton($.counter.child({ name: $.leader }))));
const runsHere = (run) => run(($) => $.node.whereis($.leader, $.node.name) !== undefined);

test('the documented permissions are enough for calls, names, and a lease that is renewed, read back, freed and expires', async () => {
  const server = await serverWith(DOCUMENTED);
  const options = { connection, lease: 4000, heartbeat: 100, timeout: 2500 };
  const nodes = [];
  for (const name of 'abc') nodes.push(await nodeThere(server, { name, ...options }));
  const [a, b, c] = nodes;
  for (const run of [a, b]) await addSingleton(run);
  expect(await b(async ($) => (await $.node.resolve($.leader)).call('add', 1))).toBe(1);
  const twin = natsNode({ name: 'a', connection: { servers: urlOf(server), ...connection } });
  expect(await failureOf(twin.start())).toMatchObject({ code: 'NAME_TAKEN' });

  // No renewal is answered until the holder has lost its lease. It then has to read the key, as the standby does.
  server.child.kill('SIGSTOP');
  await eventually(() => runsHere(a)).toBe(false);
  server.child.kill('SIGCONT');
  await eventually(async () => (await runsHere(a)) || runsHere(b)).toBe(true);

  const [holder, standby] = (await runsHere(a)) ? [a, b] : [b, a];
  holder.signal('SIGTERM');
  await eventually(() => runsHere(standby)).toBe(true);
  await addSingleton(c);
  standby.signal('SIGKILL');
  await eventually(() => runsHere(c)).toBe(true);
  expect(server.output.stderr).not.toContain('Violation');
});

test('a node with no singleton needs only the subjects of its namespace', async () => {
  const own = (subjects) => subjects.filter((subject) => subject.startsWith('remuda.'));
  const server = await serverWith({ publish: own(DOCUMENTED.publish), subscribe: own(DOCUMENTED.subscribe) });
  await nodeThere(server, { connection });
  const here = await nodeHere([server], { connection });
  expect(await (await here.resolve(open)).call('add', 1)).toBe(1);
  expect(server.output.stderr).not.toContain('Violation');
});

test.each(['remuda.all', 'remuda.node.*'])('without the right to subscribe to %s, the start fails', async (subject) => {
  const server = await serverWith(without('subscribe', subject));
  expect(await failureOf(nodeHere([server], { connection }))).toMatchObject({
    code: 'CONNECT_FAILED',
    message: expect.stringContaining(`Subscription to "${subject.replace('*', '')}`),
  });
  takeLogs();
});

test.each([...DOCUMENTED.publish.map((subject) => ['publish', subject]), ['subscribe', '_INBOX.>']])(
  'without the right to %s %s, the log names the subject',
  async (operation, subject) => {
    const server = await serverWith(without(operation, subject));
    const here = await nodeHere([server], { connection });
    const tree = await running(supervisor({ children: [here.singleton(actor({ init() {} }).child({ id: 'only' }))] }));
    const errors = [];
    const seen = () => errors.push(...takeLogs().filter(({ level }) => level === 'error')) && errors[0].text;
    await eventually(seen).toContain(`to "${subject.replace(/[*>]$/, '')}`);
    await tree.stop();
    await here.stop();
    takeLogs();
  },
);

test('a subject that is denied again and again does not flood the log', async () => {
  const server = await serverWith(without('publish', 'remuda.all'));
  const here = await nodeHere([server], { connection, heartbeat: 5 });
  await eventually(() => server.output.stderr.split('Publish Violation').length).toBeGreaterThan(20);
  await here.stop();
  expect(takeLogs().map(({ count }) => count)).toEqual([1, 10]);
});
