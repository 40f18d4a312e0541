import { expect, onTestFinished, test } from 'vitest';
import { natsServer } from '../support/daemons.js';
import { eventsOn, takeLogs } from '../support/logs.js';
import { nodeHere, nodeThere, open, twoServers, urlOf } from '../support/nats-nodes.js';
import { eventually } from '../support/processes.js';

/** Resolves with the texts that have been logged, once one of them matches. */
async function logged(pattern) {
  const texts = [];
  await eventually(() => texts.push(...takeLogs().map(({ text }) => text)) && texts.join('\n')).toMatch(pattern);
  return texts;
}

/** Calls and sends to the other node throughout `disturb`, and checks that nothing is lost, doubled or reordered. */
async function expectInvisible(here, disturb) {
  const pid = await here.resolve(open, { timeout: 20_000 });
  const changes = eventsOn('node:change');
  const calls = [];
  const timer = setInterval(() => {
    pid.send(calls.length);
    calls.push(pid.callWith({ timeout: 30_000 }, 'add', 1).catch(({ code }) => code));
  }, 2);
  onTestFinished(() => clearInterval(timer));
  const someMore = async (from = calls.length) => eventually(() => calls.length).toBeGreaterThan(from + 20);
  await someMore();
  await disturb(pid);
  await someMore();
  clearInterval(timer);
  expect(await Promise.all(calls)).toEqual(calls.map((_, index) => index + 1));
  expect([await pid.call('heard'), changes]).toEqual([[...calls.keys()], []]);
  await here.stop();
}

test.each(['SIGINT', 'SIGKILL'])(
  'a restart of the only server after %s is invisible, except in the log',
  async (signal) => {
    const server = await natsServer();
    await nodeThere(server);
    await expectInvisible(await nodeHere([server]), async () => {
      server.child.kill(signal);
      await server.exited;
      server.again();
      expect(await logged(/has reconnected/)).toEqual([
        `The node here is disconnected from the NATS server ${urlOf(server)}`,
        `The node here has reconnected, to the NATS server ${urlOf(server)}`,
      ]);
    });
  },
);

test.each([
  ['an idle', 0],
  ['a full', 40],
])('a node with %s socket leaves a frozen server before its peer loses it', async (_state, count) => {
  const [frozen, healthy] = await twoServers();
  await nodeThere(healthy, { timeout: 8000 });
  await expectInvisible(await nodeHere([frozen, healthy], { timeout: 8000 }), async (pid) => {
    frozen.child.kill('SIGSTOP');
    for (let sent = 0; sent < count; sent++) pid.cast('echo', 'x'.repeat(500_000));
    expect(await logged(/has reconnected/)).toEqual([
      'The NATS server of the node here does not answer',
      expect.stringContaining('is disconnected'),
      expect.stringContaining(urlOf(healthy)),
    ]);
    // The server now delivers the packets that it had taken, long after their copies.
    frozen.child.kill('SIGCONT');
  });
});

test('a node starts though the first server in its list is frozen', async () => {
  const [frozen, healthy] = await twoServers();
  await nodeThere(healthy);
  frozen.child.kill('SIGSTOP');
  const here = await nodeHere([frozen, healthy], { startTimeout: 10_000 });
  expect(await (await here.resolve(open)).call('add', 1)).toBe(1);
});

test("a user's own ping options decide when a server is silent", async () => {
  const [frozen, healthy] = await twoServers();
  const timing = { heartbeat: 100, timeout: 2000 };
  await nodeThere(healthy, timing);
  const here = await nodeHere([frozen, healthy], { ...timing, connection: { pingInterval: 120_000 } });
  const pid = await here.resolve(open);
  frozen.child.kill('SIGSTOP');
  expect([await pid.exited, takeLogs()]).toMatchObject([{ kind: 'noconnection' }, [{ cause: 'timeout' }]]);
});

test('a node that was itself stalled stays on its server', async () => {
  const server = await natsServer();
  await nodeThere(server);
  await expectInvisible(await nodeHere([server]), () => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2500);
  });
});

test.each([
  ['that the cluster advertises', []],
  ['that only its own list names', ['--no_advertise']],
])('on a lame duck notice a node moves to a server %s', async (_which, flags) => {
  const [leaving, staying] = await twoServers(...flags);
  await nodeThere(staying);
  // A client that stays keeps the server running, so the move is the node's own doing.
  await nodeThere(leaving, { name: 'other', namespace: 'other', connection: { reconnect: false } });
  await expectInvisible(await nodeHere(flags.length > 0 ? [leaving, staying] : [leaving]), async () => {
    leaving.child.kill('SIGUSR2');
    const texts = await logged(/has reconnected/);
    expect([texts[0], texts.at(-1), leaving.output.stderr]).toEqual([
      expect.stringContaining('lame duck'),
      expect.stringContaining(urlOf(staying)),
      expect.not.stringContaining('Closing existing clients'),
    ]);
  });
});

test('with nowhere else to go, a node stays on a server in lame duck mode', async () => {
  const server = await natsServer();
  await nodeThere(server);
  await expectInvisible(await nodeHere([server]), () => {
    server.child.kill('SIGUSR2');
    return logged(/lame duck/);
  });
});

test('the reply and the goodbye of a node that stops during an outage arrive after it', async () => {
  const server = await natsServer();
  const there = await nodeThere(server);
  const here = await nodeHere([server]);
  const changes = eventsOn('node:change');
  const pid = await here.resolve(open);
  await there(($) => $.suspend($.open.pid).then(() => {}));
  const reply = pid.callWith({ timeout: 30_000 }, 'add', 1);
  await eventually(() => there(($) => $.open.pid.mailboxSize)).toBe(1);
  server.child.kill('SIGKILL');
  await server.exited;
  await there(async ($) => {
    await $.resume($.open.pid);
    await $.open.call('heard');
    $.node.stop();
  });
  server.again();
  expect([await reply, await pid.exited, changes.at(-1)]).toMatchObject([
    1,
    { kind: 'noconnection' },
    { cause: 'left' },
  ]);
  await here.stop();
  takeLogs();
});
