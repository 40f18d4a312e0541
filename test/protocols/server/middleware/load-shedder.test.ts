import { actor, refuse } from 'remuda';
import { HttpError, liveness, loop, readiness } from 'remuda/server';
import { expect, onTestFinished, test, vi } from 'vitest';
import { httpClient, onBothVersions } from '../../../support/client.js';
import { eventsOn, takeLogs } from '../../../support/logs.js';
import { eventually, gate, running, settled } from '../../../support/processes.js';
import { hello, serve } from '../../../support/servers.js';

const summary = ({ status, headers }) => [status, headers['retry-after']];

onBothVersions(({ start, clientOf }) => {
  test("a call's refusal is its request's answer", async () => {
    const lot = await running(actor({ init() {}, calls: { bid: () => refuse(new HttpError(409, 'Too low')) } }));
    expect(await (await start(() => lot.call('bid'))).ask('GET /')).toMatchObject({ status: 409, body: 'Too low\n' });
  });

  test.each([
    [{ capacity: 1, overflow: 'drop_newest' }, 5000, ['warn']],
    [{ dropExpired: true }, 1, []],
  ])(
    'a handler that fails because an actor with %j is full gives a 503, and no crash report',
    async (mailbox, timeout, logs) => {
      const busy = gate();
      const pid = await running(actor({ init() {}, calls: { work: () => busy }, mailbox }));
      for (const _ of [1, 2]) await settled(pid.cast('work'));
      const client = await start(() => pid.callWith({ timeout }, 'work'));
      expect([summary(await client.ask('GET /')), summary(await client.ask('GET /'))]).toEqual(
        Array(2).fill([503, '1']),
      );
      expect(takeLogs().map(({ level }) => level)).toEqual(logs);
      busy.open();
    },
  );

  test('past maxRequests a request is shed before any middleware, but health checks and exempt ones are served', async () => {
    const [events, begun, done, seen] = [eventsOn('http:shed'), gate(), gate(), []];
    const server = await serve(
      { '/slow': () => begun.open() ?? done, '/live': liveness(), 'GET /health/:kind': readiness(), '/*': hello },
      {
        middlewares: [(req) => void seen.push(req.path)],
        shed: { maxRequests: 1, retryAfter: 7, exempt: (req) => req.path === '/admin' },
      },
    );
    const slow = clientOf(server).ask('GET /slow');
    await begun;
    server.setEnv('changed', true);
    const [client, answers] = [clientOf(server), []];
    for (const path of ['/', '/live', '/health/ready', '/admin'])
      answers.push(summary(await client.ask(`GET ${path}`)));
    done.open();
    await slow;
    answers.push(summary(await client.ask('GET /')));
    expect(answers).toEqual([[503, '7'], ...Array(4).fill([200, undefined])]);
    expect([seen, events]).toMatchObject([
      ['/slow', '/live', '/health/ready', '/admin', '/'],
      [{ limit: 'maxRequests' }],
    ]);
  });

  test('a loop, a crash and a client that leaves each give their place back', async () => {
    const begun = gate();
    const feed = loop({ init: (req) => req.streamEvents({ data: 'a' }), info() {} });
    const handlers = {
      '/feed': feed,
      '/crash': () => JSON.parse('{'),
      '/left': (_, self) => begun.open(self) ?? gate(),
      '/': hello,
    };
    const server = await serve(handlers, { shed: { maxRequests: 1 } });
    const open = (path) => clientOf(server).open(`GET ${path}`, {}, false);
    const [listening, client] = [open('/feed'), clientOf(server)];
    (await listening.out.end()) && (await listening.read());
    expect([(await client.ask('GET /crash')).status, takeLogs().length]).toEqual([500, 1]);
    const leaving = open('/left');
    leaving.out.end();
    const { pid } = await begun;
    leaving.leave();
    await pid.exited;
    expect((await client.ask('GET /')).status).toBe(200);
  });
});

test('past maxEventLoopDelay the rest of a burst is shed, and the next request is served', async () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const busy = (req) => void vi.advanceTimersByTime(20) ?? req.reply(200);
  const events = eventsOn('http:shed');
  const client = httpClient(await serve(busy, { shed: { maxEventLoopDelay: 50 } }), 'HTTP/2');
  await client.ask('GET /').then(settled);
  const burst = await Promise.all(Array.from({ length: 30 }, () => client.ask('GET /')));
  expect(burst.slice(0, 3).map(summary)).toEqual(Array(3).fill([200, undefined]));
  expect([burst.filter(({ status }) => status === 503).length, events[0].limit]).toEqual([
    events.length,
    'maxEventLoopDelay',
  ]);
  await eventually(async () => (await client.ask('GET /')).status).toBe(200);
});

test('connections that wait to be accepted count as delay, though each has a turn of the event loop to itself', async () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const busy = (req) => void vi.advanceTimersByTime(20) ?? req.reply(200);
  const server = await serve(busy, { shed: { maxEventLoopDelay: 50 } });
  const burst = await Promise.all(Array.from({ length: 60 }, () => httpClient(server, 'HTTP/1.1').ask('GET /')));
  expect(burst.filter(({ status }) => status === 503).length).toBeGreaterThan(30);
  await eventually(async () => (await httpClient(server, 'HTTP/1.1').ask('GET /')).status).toBe(200);
});
