import { HttpError } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../support/client.js';
import { takeLogs } from '../../../support/logs.js';
import { eventually, gate, settled } from '../../../support/processes.js';
import { head, rawClient } from '../../../support/raw-client.js';
import { hello, serve } from '../../../support/servers.js';

const CLOSED = { kind: 'shutdown', detail: 'closed' };

onBothVersions(({ start }) => {
  test('a request runs in a process under its connection, and silence is a 204', async () => {
    const seen = gate();
    const client = await start((req, self) => seen.open([self.parent, req.connection]));
    expect((await client.ask('PUT /')).status).toBe(204);
    expect(await seen).toEqual(Array(2).fill(client.server.connections()[0]));
  });

  test('a crash gives a bare 500 and one report, and the connection goes on', async () => {
    const error = new Error('secret');
    const client = await start({
      '/': (req) => req.reply(200, String(req.peer.port)),
      '/crash': (req) => req.setRespHeader('x-a', 1) ?? Promise.reject(error),
    });
    const { status, body, headers } = await client.ask('GET /crash?token=1');
    expect([status, body, headers['x-a']]).toEqual([500, 'Internal Server Error\n', undefined]);
    expect(takeLogs()).toEqual([
      {
        level: 'error',
        text: expect.stringContaining('crashed: Error: secret'),
        process: expect.stringMatching(/^<request#\d+>$/),
        request: 'GET /crash',
        peer: `127.0.0.1:${(await client.ask('GET /')).body}`,
        err: error,
      },
    ]);
  });

  test.each([
    ['a crash', {}, () => Promise.reject(new Error('late'))],
    ['a body short of its length', { 'content-length': 5 }, () => {}],
    ['a body over its length', { 'content-length': 5 }, (req) => req.streamBody('more')],
  ])('once the headers are out, %s cuts the response', async (_, headers, more) => {
    const halfRead = gate();
    const client = await start(async (req) => {
      req.streamReply(200, headers);
      await req.streamBody('half');
      await halfRead;
      await more(req);
    });
    const exchange = client.open('GET /');
    exchange.out.end();
    halfRead.open(await exchange.read());
    expect([String(await halfRead), await exchange.response()]).toMatchObject(['half', { body: '', isCut: true }]);
    expect(takeLogs()).toHaveLength(1);
  });

  test('a thrown value that cannot even be looked at gives a 500', async () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    expect((await (await start(() => Promise.reject(proxy))).ask('GET /')).status).toBe(500);
    expect(takeLogs()).toHaveLength(1);
  });

  test('an HttpError is an answer, and is not logged', async () => {
    const client = await start(() => Promise.reject(new HttpError(401, 'No <order>', { headers: { 'X-A': 'b' } })));
    expect(await client.ask('GET /')).toMatchObject({ status: 401, body: 'No <order>\n', headers: { 'x-a': 'b' } });
  });

  test('when the client leaves, the signal aborts and a pending read rejects, with nothing logged', async () => {
    const [reading, outcome] = [gate(), gate()];
    const client = await start(async (req, self) => {
      reading.open(await req.readBody());
      await req.readBody().catch((error) => outcome.open([error.code, error.reason, self.signal.aborted]));
      req.reply(200, 'to nobody');
    });
    const exchange = client.open('POST /');
    exchange.out.write('a');
    await reading;
    exchange.leave();
    expect(await outcome).toEqual(['EXITED', CLOSED, true]);
  });

  test.each([
    ['read', (req) => req.readBody()],
    ['write', (req) => req.streamBody('x')],
  ])('a handler that was busy elsewhere when its client left has each later %s reject', async (_, wait) => {
    const [begun, codes] = [gate(), []];
    const client = await start(async (req, self) => {
      req.streamReply(200);
      begun.open(self.pid);
      await self.pid.exited;
      for (let n = 0; n < 9; n++) await wait(req).catch((error) => codes.push(error.code));
    });
    const exchange = client.open('POST /');
    await exchange.head;
    exchange.leave();
    await (await begun).exited.then(settled);
    expect(codes).toEqual(Array(9).fill('EXITED'));
  });

  test('the signal stays quiet when the body has merely been read, and aborts when the client then leaves', async () => {
    const read = gate();
    const client = await start(async (req, self) => read.open([await req.text(), self]) ?? gate());
    const exchange = client.open('POST /');
    exchange.out.end('hi');
    const [, self] = await read;
    await settled();
    expect(self.signal.aborted).toBe(false);
    exchange.leave();
    expect([await self.pid.exited, self.signal.aborted]).toEqual([CLOSED, true]);
  });

  test.each([
    [Infinity, { kind: 'normal' }],
    [5, CLOSED],
  ])('a handler that has answered may outlast its client by an afterResponseTimeout of %d', async (time, reason) => {
    const answered = gate();
    const client = await start((req, self) => hello(req) ?? answered.open(self.pid) ?? self.receive(), {
      afterResponseTimeout: time,
    });
    await client.ask('GET /');
    client.close();
    await eventually(() => client.server.connections()[0]?.behaviour.socket.state ?? 'closed').toBe('closed');
    if (time === Infinity) (await answered).send('finish');
    expect(await (await answered).exited).toEqual(reason);
  });

  test.each([
    ['after shutdownTimeout', (exchange) => exchange.leave(), [{ level: 'warn', killed: [{ request: 'GET /' }] }]],
    ['with its connection', (_, server) => server.connections()[0].kill(), []],
  ])('a request that traps exits and ignores them is killed %s', async (_, end, logs) => {
    const begun = gate();
    const stubborn = (_, self) => begun.open(Object.assign(self, { trapExits: true }).pid) ?? self.sleep(Infinity);
    const client = await start(stubborn, { shutdownTimeout: 5 });
    const exchange = client.open('GET /');
    const pid = await begun;
    end(exchange, client.server);
    expect([await pid.exited, takeLogs()]).toMatchObject([{ kind: 'killed' }, logs]);
  });

  test.each([
    ['inactivityTimeout', 'GET', 503],
    ['bodyTimeout', 'POST', 408],
  ])('a request can set its own %s', async (option, method, status) => {
    const client = await start(async (req, self) => {
      req.setOptions({ [option]: 5 });
      await req.bytes();
      await self.sleep(Infinity);
    });
    const response = method === 'GET' ? client.ask('GET /') : client.open('POST /').response();
    expect((await response).status).toBe(status);
  });

  test('a kind of handler of our own hears of a drain', async () => {
    const begun = gate();
    const client = await start((req, self) => {
      req.whenDraining((after) => self.pid.send(after));
      begun.open();
      return self.receive().then((after) => req.reply(200, `within ${after}`));
    });
    const response = client.ask('GET /');
    await begun;
    const drained = client.server.drain({ idleGrace: 0 });
    expect([(await response).body, (await drained).forced]).toEqual(['within 0', []]);
  });
});

test('a crash in a body that only a close would end resets the connection', async () => {
  const begun = gate();
  const client = await rawClient(
    await serve((req, self) => req.streamReply(200) ?? begun.open(self.pid) ?? self.receive()),
  );
  client.send('GET / HTTP/1.0\r\n\r\n');
  await client.head();
  (await begun).kill();
  await client.readToEnd();
  expect(client.error).toMatchObject({ code: 'ECONNRESET' });
});

test('a client that resets its connection counts as one that has left', async () => {
  const begun = gate();
  const client = await rawClient(await serve((req, self) => begun.open(self.pid) ?? req.bytes()));
  client.send(`${head('POST /', 'content-length: 9')}a`);
  const pid = await begun;
  client.socket.resetAndDestroy();
  expect(await pid.exited).toEqual(CLOSED);
});
