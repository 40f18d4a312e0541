import { accessLog, metrics } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../../support/client.js';
import { takeLogs } from '../../../../support/logs.js';
import { eventually, gate } from '../../../../support/processes.js';
import { hello } from '../../../../support/servers.js';

onBothVersions(({ version, start }) => {
  async function measured(handlers, options = {}) {
    const reports = [];
    const client = await start(handlers, { streamHandlers: [metrics((each) => reports.push(each))], ...options });
    return Object.assign(client, {
      report: () =>
        eventually(() => reports.length)
          .toBe(1)
          .then(() => reports.pop()),
    });
  }

  test('a request is reported once, with its sizes and its times in order', async () => {
    const client = await measured({
      'POST /a/:id': async (req) => {
        req.setOptions({ metrics: { user: 'u' } });
        const text = await req.text();
        req.inform(103);
        req.streamReply(201, { a: 'b' });
        await req.streamBody(`${text}é`);
      },
    });
    await client.ask('POST /a/1?q', {}, 'abc');
    const report = await client.report();
    expect(report).toMatchObject({
      method: 'POST',
      path: '/a/1',
      request: { version, qs: 'q' },
      route: 'POST /a/:id',
      status: 201,
      responseHeaders: { a: 'b' },
      informational: [{ status: 103 }],
      reason: { kind: 'normal' },
      requestBodyLength: 3,
      responseBodyLength: 5,
      userData: { user: 'u' },
    });
    const times = ['bodyStart', 'bodyEnd', 'responseStart', 'responseEnd', 'duration'].map((name) => report[name]);
    expect(times.filter((time) => time > 0).toSorted((a, b) => a - b)).toEqual(times);
  });

  test('so is one that is killed, refused early, or left by its client', async () => {
    const begun = gate();
    const routes = { '/killed': (_, self) => self.pid.kill(), '/wait': (_, self) => begun.open() ?? self.receive() };
    const client = await measured(routes, { maxBodySize: 1 });
    await client.ask('GET /killed');
    expect(await client.report()).toMatchObject({ status: 500, reason: { kind: 'killed' } });
    await client.ask('POST /large?secret', {}, 'ab');
    expect(await client.report()).toMatchObject({ path: '/large', status: 413, reason: { detail: 'BODY_TOO_LARGE' } });
    const exchange = client.open('GET /wait', {}, false);
    exchange.out.end();
    await begun;
    exchange.leave();
    expect(await client.report()).toMatchObject({ status: undefined, reason: { detail: 'closed' } });
  });

  test.each([() => undefined.field, async () => undefined.field])(
    'a callback that fails costs only a report',
    async (callback) => {
      const client = await start(hello, { streamHandlers: [metrics(callback)] });
      expect((await client.ask('GET /')).body).toBe('hello');
      await eventually(takeLogs).toMatchObject([{ level: 'error' }]);
    },
  );

  test("an access log's line holds a client's text as text, and no query unless asked", async () => {
    const lines = [];
    const write = (line) => lines.push(line);
    const skip = ({ path }) => path === '/health';
    const client = await start(hello, {
      streamHandlers: [accessLog({ write, skip }), accessLog({ write, skip, query: true })],
    });
    await client.ask('GET /health');
    await client.ask('GET /a"b?key=1', { 'user-agent': 'x" \\\t\x9b', referer: '/r?key=2' });
    const line = (query, other) =>
      `127.0.0.1 - - [T] "GET /a\\x22b${query} ${version}" 200 5 "/r${other}" "x\\x22 \\x5c\\x09\\x9b"`;
    await eventually(() => lines.map((each) => each.replace(/\d\d\/\w{3}\/\d{4}:[\d:]{8} \+0000/, 'T'))).toEqual([
      line('', ''),
      line('?key=1', '?key=2'),
    ]);
  });

  test("by default it writes to the program's log", async () => {
    await (await start(hello, { streamHandlers: [accessLog()] })).ask('GET /a?key=1');
    await eventually(takeLogs).toMatchObject([
      { level: 'info', target: '/a', route: '/*', status: 200, bytes: 5, client: '127.0.0.1' },
    ]);
  });
});
