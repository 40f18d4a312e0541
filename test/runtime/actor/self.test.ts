import { actor, formatTree, processInfo, processTree, refuse, registry, worker } from 'remuda';
import { expect, test } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { gate, running, settled } from '../../support/processes.js';

test('a method has its own process in this.self, also after an await, and still reaches its siblings', async () => {
  const kind = actor({
    init: () => [],
    calls: {
      async begin(log) {
        await this.self.sleep(0);
        kind.pidOf(this.self).cast('note', this.size(log));
        return this.self.pid;
      },
      size: (log) => log.length,
      log: (log) => log,
    },
    casts: { note: (log, value) => log.push(value) },
  });
  const pids = [await running(kind), await running(kind)];
  expect(await Promise.all(pids.map((pid) => pid.call('begin')))).toEqual(pids);
  expect(await pids[0].call('log')).toEqual([0]);
});

test('continue runs after the start has succeeded, and before any message or stop', async () => {
  const [log, loaded] = [[], gate()];
  const pid = await actor({
    init: (self) => self.pid.send('from init'),
    continue: () => loaded.then(() => log.push('continue')),
    info: (_, message) => log.push(message),
  }).start();
  pid.send('from outside');
  const stopped = pid.stop();
  await settled().then(loaded.open);
  await stopped;
  expect(log).toEqual(['continue', 'from init', 'from outside']);
});

test('a throw in continue is a crash, and runs terminate', async () => {
  const terminated = gate();
  await actor({
    init() {},
    continue: () => JSON.parse('{'),
    terminate: (_, { kind }) => terminated.open(kind),
  }).start();
  expect([await terminated, takeLogs()]).toMatchObject(['error', [{ level: 'error' }]]);
});

const no = new RangeError('too low');
const thrower = () => {
  throw refuse(no);
};

test.each([() => refuse(no), async () => refuse(no), thrower, async () => thrower()])(
  'a refusal rejects its call, is ignored for a cast, and leaves the actor running: %#',
  async (bid) => {
    const pid = await running(actor({ init() {}, calls: { bid, ping: () => 'pong' } }));
    pid.cast('bid');
    await expect(pid.call('bid')).rejects.toBe(no);
    expect(await pid.call('ping')).toBe('pong');
  },
);

test('self.exit with an error ends the actor at once, with a report and without terminate', async () => {
  const log = [];
  const pid = await actor({
    init() {},
    casts: {
      quit() {
        this.self.exit({ kind: 'error', error: no });
        log.push(this.self.pid.alive);
      },
    },
    terminate: () => log.push('terminate'),
  }).start();
  pid.cast('quit');
  expect([await pid.exited, log, takeLogs()]).toMatchObject([{ error: no }, [false], [{ err: no }]]);
});

test.each([
  ['vase-17', 'vase-17', () => Promise.reject(no)],
  [['lot', 17], '["lot",17]', () => JSON.parse('{')],
])(
  'the tree and a crash report name the key %j, and the report names the call but not its arguments',
  async (key, text, bid) => {
    const lots = await running(registry({ child: actor({ init() {}, calls: { bid } }) }));
    const pid = await lots.getOrStart(key);
    expect(formatTree(processTree(lots.pid))).toContain(`key ${text}`);
    await pid.call('bid', 'secret').catch(() => {});
    const logs = takeLogs();
    expect([logs, JSON.stringify(logs).includes('secret')]).toMatchObject([[{ key: text, call: 'bid' }], false]);
  },
);

test("a registry's worker has its key too", async () => {
  const jobs = await running(registry({ child: () => worker({ run: (self) => self.receive() }) }));
  expect(processInfo(await jobs.getOrStart('a')).details).toEqual({ key: 'a' });
});
