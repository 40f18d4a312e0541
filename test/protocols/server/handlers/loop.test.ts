import { loop } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../support/client.js';
import { takeLogs } from '../../../support/logs.js';
import { gate, settled } from '../../../support/processes.js';

onBothVersions(({ start }) => {
  /** A loop that runs each message as a function. */
  async function looping({ init = () => {}, wrap = (handler) => handler } = {}) {
    const begun = gate();
    const ends = [];
    const handler = loop({
      async init(req, self) {
        begun.open(self);
        await init(req, self);
        return 'state';
      },
      info: (_, step, req, self) => step(req, self),
      terminate: (state, reason) => ends.push([state, reason.detail ?? reason.kind]),
    });
    const client = (await start(wrap(handler))).open('GET /');
    client.out.end();
    const self = await begun;
    await settled();
    const ended = async () => {
      await self.pid.exited;
      await settled();
      return ends;
    };
    return { client, self, pid: self.pid, ended };
  }

  test('messages become server-sent events, and the last ends the loop', async () => {
    const { client, pid, ended } = await looping();
    pid.send((req) => req.streamEvents({ event: 'a', data: '1' }));
    pid.send((req) => req.streamEvents([{ data: '2' }, { data: '3' }], { fin: true }));
    pid.send(() => expect.fail('handled after the end'));
    expect(await client.response()).toMatchObject({
      headers: { 'content-type': 'text/event-stream', 'cache-control': 'no-cache' },
      body: 'event: a\ndata: 1\n\ndata: 2\n\ndata: 3\n\n',
    });
    expect(await ended()).toEqual([['state', 'normal']]);
  });

  test('a plain handler can switch to a loop, which ends when anyone answers its request', async () => {
    let request: unknown;
    const wrap = (handler) => (req, self) => {
      request = req;
      return handler(req, self);
    };
    const { client, ended } = await looping({ wrap });
    request.reply(200, 'from elsewhere');
    expect((await client.response()).body).toBe('from elsewhere');
    expect(await ended()).toEqual([['state', 'normal']]);
  });

  test.each([
    ['waits for a message', () => {}],
    ['is stuck in a callback', () => gate()],
    ['waits for the client to read', (req) => req.streamEvents({ data: 'x'.repeat(32 << 20) })],
    ['traps exits', (_, self) => Object.assign(self, { trapExits: true })],
  ])('when the client leaves a loop that %s, terminate runs once and the signal aborts', async (_, step) => {
    const { client, self, ended } = await looping();
    self.pid.send(step);
    await settled();
    client.leave();
    expect([await ended(), self.signal.aborted]).toEqual([[['state', 'closed']], true]);
  });

  test('when the client leaves during init, terminate runs once init has finished', async () => {
    const initialised = gate();
    const { client, pid, ended } = await looping({ init: () => initialised });
    client.leave();
    await pid.exited;
    initialised.open();
    expect(await ended()).toEqual([['state', 'closed']]);
  });

  test.each([
    ['error', (pid) => pid.send(() => Promise.reject(new Error('boom'))), 500, 1],
    ['killed', (pid) => pid.kill(), 500, 0],
    ['normal', (pid) => pid.send((_, self) => self.exit()), 204, 0],
  ])('a loop that ends with %s runs terminate once', async (kind, end, status, reports) => {
    const { client, pid, ended } = await looping();
    end(pid);
    expect([(await client.response()).status, await ended()]).toEqual([status, [['state', kind]]]);
    expect(takeLogs()).toHaveLength(reports);
  });
});

test('a mistyped callback is refused by name', () => {
  expect(() => loop({ init() {}, info() {}, terminat() {} })).toThrow('unknown option "terminat"');
});
