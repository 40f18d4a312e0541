import { connect } from '@nats-io/transport-node';
import { natsNode } from 'remuda/nats';
import { expect, onTestFinished, test } from 'vitest';
import { claimName } from '../../runtime/distribution/nats/name-claim.js';
import { natsServer } from '../support/daemons.js';
import { eventsOn, takeLogs } from '../support/logs.js';
import { nodeHere, nodeThere, open, twoServers, urlOf } from '../support/nats-nodes.js';
import { failureOf } from '../support/peers.js';
import { eventually } from '../support/processes.js';

test("a node does not start under a live node's name, on any server, until that node has stopped", async () => {
  const servers = await twoServers();
  const there = await nodeThere(servers[0]);
  const twinOn = (server) => natsNode({ name: 'there', connection: { servers: urlOf(server) } });
  for (const server of servers) {
    expect(await failureOf(twinOn(server).start())).toMatchObject({
      code: 'NAME_TAKEN',
      message: expect.stringContaining('already named there'),
    });
  }
  expect(await there(($) => $.node.peers())).toEqual([]);
  await there(($) => $.node.stop());
  expect((await nodeHere(servers, { name: 'there' })).pid.alive).toBe(true);
});

test('a name may be used once in each namespace', async () => {
  const server = await natsServer();
  await nodeThere(server, { namespace: 'other' });
  expect((await nodeHere([server], { name: 'there' })).pid.alive).toBe(true);
});

test('of several nodes that ask for one name at once, exactly one gets it', async () => {
  const servers = urlOf(await natsServer());
  const clients = await Promise.all([0, 1, 2].map(() => connect({ servers, noEcho: true })));
  onTestFinished(() => Promise.all(clients.map((client) => client.close())));
  for (const order of ['012', '021', '102', '120', '201', '210']) {
    const claims = clients.map((client, index) =>
      claimName(client, `names.${order}`, `a@${order[index]}`, { isClosed: false }),
    );
    const outcomes = await Promise.all(
      claims.map((claim) =>
        claim.then(
          () => 'won',
          ({ code }) => code,
        ),
      ),
    );
    expect(outcomes.sort()).toEqual(['NAME_TAKEN', 'NAME_TAKEN', 'won']);
  }
});

test.each(['SIGKILL', 'SIGSTOP'])(
  'after %s a node starts again under its name, and is down before it is up',
  async (signal) => {
    const server = await natsServer();
    const changes = eventsOn('node:change');
    // No timeout ends the first run, so only the second run can.
    const here = await nodeHere([server], { timeout: Infinity });
    const first = await nodeThere(server);
    const old = await here.resolve(open);
    first.signal(signal);
    await nodeThere(server);
    await eventually(() => changes.map(({ type, cause }) => cause ?? type)).toEqual(['nodeup', 'gone', 'nodeup']);
    expect([old.alive, await (await here.resolve(open)).call('add', 1), here.peers()]).toEqual([false, 1, ['there']]);
    expect(takeLogs()).toMatchObject([{ cause: 'gone' }]);
  },
);

test('a node that gave up while it connected does not keep the name from its next start', async () => {
  const server = await natsServer();
  const options = { name: 'a', connection: { servers: urlOf(server) } };
  for (let round = 0; round < 5; round++) {
    server.child.kill('SIGSTOP');
    await failureOf(natsNode({ ...options, startTimeout: 1 }).start());
    expect(takeLogs()).toMatchObject([{ level: 'warn' }]);
    const starting = natsNode(options).start();
    server.child.kill('SIGCONT');
    const node = await starting;
    expect(node.pid.alive).toBe(true);
    await node.stop();
  }
});

test('a frozen node that wakes beside its successor is reported', async () => {
  const server = await natsServer();
  const frozen = await nodeThere(server);
  frozen.signal('SIGSTOP');
  const here = await nodeHere([server], { name: 'there' });
  frozen.signal('SIGCONT');
  await eventually(takeLogs).toMatchObject([{ level: 'error', err: { code: 'NAME_TAKEN' } }]);
  expect(here.pid.alive).toBe(true);
});
