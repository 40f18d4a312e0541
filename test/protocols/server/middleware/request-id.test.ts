import { pino } from 'pino';
import { actor, keyedActors, logMetadata } from 'remuda';
import { accessLog, HttpError, requestId } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../support/client.js';
import { counters } from '../../../support/durable.js';
import { takeLogs } from '../../../support/logs.js';
import { eventually, gate, running, settled } from '../../../support/processes.js';

const UUID = /^[0-9a-f-]{36}$/;
const withId = (id) => ({ 'x-request-id': id });
const middlewares = [requestId()];
const current = () => logMetadata().requestId;
const crash = () => JSON.parse('{');

onBothVersions(({ start }) => {
  test('a well-formed id is kept, and any other is replaced', async () => {
    const client = await start((req) => req.reply(200, req.id), { middlewares });
    const idFor = async (headers) => {
      const response = await client.ask('GET /', headers);
      expect(response.headers['x-request-id']).toBe(response.body);
      return response.body;
    };
    expect(await idFor(withId('Root=1-5f84c7a1-0b/+_'))).toBe('Root=1-5f84c7a1-0b/+_');
    for (const bad of ['', 'a b', '<script>', '"', 'é', 'x'.repeat(129), ['a', 'b']])
      expect(await idFor(withId(bad))).toMatch(UUID);
    expect(await idFor()).not.toBe(await idFor());
  });

  test('the header, the trust and the generator can be chosen', async () => {
    const generate = (req) => req.query.get('id');
    const client = await start(() => {}, { middlewares: [requestId({ header: 'X-Trace', trust: false, generate })] });
    expect((await client.ask('GET /?id=mine', { 'x-trace': 'theirs' })).headers['x-trace']).toBe('mine');
    expect([(await client.ask('GET /?id=a%20b')).status, takeLogs()[0].text]).toEqual([
      500,
      expect.stringContaining('generate must'),
    ]);
  });

  test('the id is on a refusal, a 404, a 413 and a 500, and in the access log and the crash report', async () => {
    const lines = [];
    const refuse = (req) => (req.path === '/private' ? Promise.reject(new HttpError(403)) : undefined);
    const streamHandlers = [accessLog(), accessLog({ write: (line) => lines.push(line) })];
    const client = await start(
      { '/crash': crash },
      { middlewares: [refuse, requestId()], streamHandlers, maxBodySize: 1 },
    );
    for (const [id, body] of [['private'], ['none'], ['crash'], ['large', 'large']])
      expect((await client.ask(`POST /${id}`, withId(id), body)).headers['x-request-id']).toBe(id);
    await eventually(() => lines.length).toBe(4);
    expect(lines.map((line) => line.split(' ').at(-1))).toEqual(['"private"', '"none"', '"crash"', '"large"']);
    expect(takeLogs().map(({ requestId, status, level }) => `${requestId} ${status ?? level}`)).toEqual([
      'private 403',
      'none 404',
      'crash error',
      'crash 500',
      'large 413',
    ]);
  });

  test('code that works for a request sees its id, and other code in the same actor does not', async () => {
    const [seen, lines] = [[], []];
    const logger = pino({ mixin: logMetadata }, { write: (line) => lines.push(JSON.parse(line)) });
    const kind = actor({
      init() {},
      calls: { id: async () => (await settled()) ?? current() },
      info: () => seen.push(current()),
    });
    const [pid, keyed, durable] = [
      await running(kind),
      await running(keyedActors({ type: 'a', actor: kind })),
      await counters(),
    ];
    async function handler(req, self) {
      await self.sleep(0);
      const linked = gate();
      self.spawnLink(async () => linked.open(current()));
      logger.info({ extra: req.id }, 'hello');
      const ids = await Promise.all([
        self.task(current),
        linked,
        pid.call('id'),
        keyed.of(1).call('id'),
        durable.run('a', current),
      ]);
      pid.send('message');
      req.replyJson(200, ids);
    }
    const client = await start(handler, { middlewares });
    expect(await Promise.all(['a', 'b'].map((id) => client.json('GET /', withId(id))))).toEqual([
      Array(5).fill('a'),
      Array(5).fill('b'),
    ]);
    expect([await pid.call('id'), seen, current()]).toEqual([undefined, [undefined, undefined], undefined]);
    expect(lines).toMatchObject([
      { requestId: 'a', extra: 'a' },
      { requestId: 'b', extra: 'b' },
    ]);
  });

  test.each([
    ['task', (self) => self.task(crash)],
    ['linked process', (self) => self.spawnLink(crash).exited],
    ['call', (_self, pid) => pid.call('crash')],
    ['cast', (_self, pid) => pid.cast('crash') ?? pid.exited],
  ])('the crash report of its %s has the id', async (_what, fail) => {
    const pid = await running(actor({ init() {}, calls: { crash: async () => crash(await settled()) } }));
    await (await start((_req, self) => fail(self, pid).then(() => {}), { middlewares })).ask('GET /', withId('r1'));
    expect(takeLogs()[0]).toMatchObject({
      requestId: 'r1',
      process: expect.not.stringContaining('request'),
      err: expect.any(SyntaxError),
    });
  });
});
