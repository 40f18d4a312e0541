import fc from 'fast-check';
import { actor, processInfo } from 'remuda';
import { loop } from 'remuda/server';
import { expect, test } from 'vitest';
import { eventsOn, takeLogs } from '../../support/logs.js';
import { gate, mailOf, puppet, running, settled } from '../../support/processes.js';
import { ask } from '../../support/raw-client.js';
import { serve } from '../../support/servers.js';

const bounded = (overflow, capacity = 2) => puppet({ trapExits: true, mailbox: { capacity, overflow } });

test.each([
  ['drop_oldest', [3, 4], [1, 2]],
  ['drop_newest', [1, 2], [3, 4]],
])('%s keeps %j, and reports each drop', async (overflow, kept, dropped) => {
  const drops = eventsOn('mailbox:dropped');
  const self = await bounded(overflow);
  for (const n of [1, 2, 3, 4]) self.pid.send(n);
  expect(processInfo(self.pid)).toMatchObject({ mailboxLength: 2, dropped: 2 });
  expect(await mailOf(self)).toEqual(kept);
  expect(drops).toEqual(dropped.map((message) => ({ pid: self.pid, message })));
  expect(takeLogs()).toMatchObject([{ level: 'warn', dropped: 1 }]);
});

test('exit ends the process, trapping or not, with one report', async () => {
  const self = await bounded('exit');
  for (const n of [1, 2, 3, 4]) self.pid.send(n);
  expect(await self.pid.exited).toMatchObject({ kind: 'error', error: { code: 'MAILBOX_FULL' } });
  expect(takeLogs()).toHaveLength(1);
});

test('wait holds senders back in turn, loses nothing, and lets them go when the receiver ends', async () => {
  const self = await bounded('wait');
  const through = [];
  for (const n of [1, 2, 3, 4, 5]) Promise.resolve(self.pid.send(n)).then(() => through.push(n));
  await settled();
  expect([through, processInfo(self.pid)]).toMatchObject([[1, 2], { mailboxLength: 2, waitingSenders: 3 }]);
  expect([await self.receive(), await self.receive({ match: (n) => n === 5 })]).toEqual([1, 5]);
  await settled();
  expect(through).toEqual([1, 2, 3, 4]);
  self.pid.kill();
  await settled();
  expect(through).toEqual([1, 2, 3, 4, 5]);
});

test.each(['wait', 'drop_oldest', 'drop_newest', 'exit'])(
  'under %s, EXIT and DOWN pass a full mailbox',
  async (overflow) => {
    const [self, other] = [await bounded(overflow, 1), await puppet()];
    self.link(other.pid);
    self.monitor(other.pid);
    self.pid.send('fills it');
    other.pid.kill();
    expect((await mailOf(self)).map((message) => message.type ?? message)).toEqual(['fills it', 'DOWN', 'EXIT']);
  },
);

test('in any mix of sends, signals and receives, only sends are dropped, and only the oldest', async () => {
  const sender = await puppet();
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.constantFrom('send', 'send', 'signal', 'receive'), { size: 'medium' }),
      async (steps) => {
        const self = await bounded('drop_oldest', 3);
        const model = [];
        const brief = (message) => message?.reason?.detail ?? message;
        for (const [n, step] of steps.entries()) {
          if (step === 'receive') expect(brief(await self.receive({ timeout: 0 }))).toBe(model.shift());
          if (step === 'signal')
            sender.sendExit(self.pid, { kind: 'shutdown', detail: model[model.push(`signal ${n}`) - 1] });
          if (step !== 'send') continue;
          if (model.filter(Number.isInteger).length === 3) model.splice(model.findIndex(Number.isInteger), 1);
          self.pid.send(model[model.push(n) - 1]);
        }
        expect((await mailOf(self)).map(brief)).toEqual(model);
        self.pid.kill();
      },
    ),
  );
  takeLogs();
});

test.each([
  ['drop_oldest', ['rejected', 'fulfilled']],
  ['drop_newest', ['fulfilled', 'rejected']],
])('under %s a dropped call rejects, and a stop still gets through', async (overflow, outcomes) => {
  const pid = await running(actor({ init() {}, calls: { ping: () => 'pong' }, mailbox: { capacity: 1, overflow } }));
  const calls = Promise.allSettled([pid.call('ping'), pid.call('ping')]);
  await pid.stop();
  expect((await calls).map(({ status }) => status)).toEqual(outcomes);
  expect((await calls).find(({ reason }) => reason).reason.code).toBe('MAILBOX_FULL');
  expect(takeLogs()).toHaveLength(1);
});

test('a loop handler that falls behind meets maxMailbox', async () => {
  const ended = gate();
  const flooded = loop({
    init: (_, self) => [1, 2, 3].map((n) => self.pid.send(n)),
    info() {},
    terminate: (_, reason) => ended.open(reason.error.code),
  });
  expect([(await ask(await serve(flooded, { maxMailbox: 2 }), 'GET /')).status, await ended]).toEqual([
    500,
    'MAILBOX_FULL',
  ]);
  expect(takeLogs()).toHaveLength(1);
});
