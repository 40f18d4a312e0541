import { actor, isOverload, processInfo } from 'remuda';
import { expect, onTestFinished, test, vi } from 'vitest';
import { fakeClock } from '../../support/clock.js';
import { gate, running } from '../../support/processes.js';

/** An actor that takes 20 ms over each call, and notes which it has begun. */
async function slow(mailbox) {
  const begun = [];
  const pid = await actor({
    init: (self) => self,
    calls: { get: (self, n) => begun.push(n) && self.sleep(20) },
    mailbox,
  }).start();
  onTestFinished(() => pid.kill());
  fakeClock();
  return { pid, begun };
}

test.each([
  [{ dropExpired: true }, [1], true],
  [{ dropExpired: true, capacity: 5, overflow: 'wait' }, [1], true],
  [undefined, [1, 2], false],
])('with the mailbox %j, of a call that timed out in the queue, %j are begun', async (mailbox, expected, overload) => {
  const { pid, begun } = await slow(mailbox);
  const errors = [1, 2].map((n) =>
    pid.callWith({ timeout: 10 }, 'get', n).catch((error) => [error.code, isOverload(error)]),
  );
  await vi.advanceTimersByTimeAsync(100);
  expect([begun, await Promise.all(errors)]).toEqual([
    expected,
    [
      ['CALL_TIMEOUT', false],
      ['CALL_TIMEOUT', overload],
    ],
  ]);
});

test('asked twice what it can do, an actor that drops expired calls wastes no work on a late reply', async () => {
  const { pid, begun } = await slow({ dropExpired: true });
  const outcomes = [];
  for (let n = 0; n < 300; n++) {
    outcomes.push(pid.callWith({ timeout: 200 }, 'get', n).then(() => n, isOverload));
    await vi.advanceTimersByTimeAsync(10);
  }
  await vi.advanceTimersByTimeAsync(300);
  expect((await Promise.all(outcomes)).filter((outcome) => outcome !== true)).toEqual(begun);
  expect(begun.length).toBeGreaterThanOrEqual(150);
});

test('one call that took long does not keep quicker ones of its name from being tried', async () => {
  const pid = await running(
    actor({ init: (self) => self, calls: { get: (self, ms) => self.sleep(ms) }, mailbox: { dropExpired: true } }),
  );
  fakeClock();
  await Promise.all([pid.call('get', 4000), vi.advanceTimersByTimeAsync(4000)]);
  const quick = Promise.all([1, 2, 3].map((ms) => pid.callWith({ timeout: 100 }, 'get', ms)));
  await vi.advanceTimersByTimeAsync(10);
  expect(await quick).toHaveLength(3);
});

test("an awaited cast waits for room, by pid or by name, unless it is the actor's own", async () => {
  const busy = gate();
  const kind = actor({
    init() {},
    calls: {
      async fill() {
        for (let n = 0; n < 5; n++) if (this.self.cast('work') !== undefined) return 'waited';
        return 'did not wait';
      },
    },
    casts: { work: () => busy },
    mailbox: { capacity: 1, overflow: 'wait' },
  });
  const name = kind.named('worker');
  const pid = await running(kind.child({ name }));
  expect(await pid.call('fill')).toBe('did not wait');
  const waits = [pid.cast('work'), name.cast('work')];
  expect([waits, processInfo(pid).waitingSenders > 1]).toEqual([[expect.any(Promise), expect.any(Promise)], true]);
  busy.open();
  await Promise.all(waits);
});

test('a capacity needs its overflow', async () => {
  await expect(actor({ init() {}, mailbox: { capacity: 1 } }).start()).rejects.toThrow('both capacity and overflow');
});
