import { actor } from 'remuda';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { gate, mailOf, puppet, running } from '../../support/processes.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => {
  vi.restoreAllMocks();
  vi.useRealTimers();
});

const advance = (ms) => vi.advanceTimersByTimeAsync(ms);

/** Starts an actor that notes when each tick of an interval reaches it. */
async function ticking(period, onTick = () => {}) {
  const began = Date.now();
  const times = [];
  const info = () => times.push(Date.now() - began) && onTick();
  await running(actor({ init: (self) => void self.sendInterval(period, 'tick'), info }));
  return times;
}

test.each([-1, -Infinity])('a deadline that has passed fires at once: %d', async (ms) => {
  const self = await puppet();
  expect(await self.receive({ timeout: ms })).toBeUndefined();
  self.sendAfter(ms, 'late');
  const slept = self.sleep(ms).then(() => 'woken');
  await advance(0);
  expect([await slept, await self.receive({ timeout: ms })]).toEqual(['woken', 'late']);
});

test('a delay that is not a number is refused, and so is a period that is not positive', async () => {
  const self = await puppet();
  for (const ms of [Number.NaN, '5', null, undefined]) {
    for (const method of ['sleep', 'sendAfter', 'sendInterval']) {
      expect(() => self[method](ms)).toThrow(`${method}() takes milliseconds`);
    }
  }
  for (const ms of [0, -1]) expect(() => self.sendInterval(ms, 'tick')).toThrow('more than 0');
});

test('an interval does not drift, even if its period is not a whole number', async () => {
  const times = await ticking(1000 / 60);
  await advance(10_000);
  expect([times.length, times.at(-1)]).toEqual([600, 10_000]);
});

test('after a stall of the event loop, an interval skips what it missed and keeps its phase', async () => {
  const times = await ticking(100);
  // The clock jumps, as it does while no timer can fire.
  const now = performance.now.bind(performance);
  vi.spyOn(performance, 'now').mockImplementation(() => now() + 530);
  await advance(300);
  expect(times.map((time) => time + 530)).toEqual([630, 700, 800]);
});

test('an interval follows fake timers that leave the clock alone', async () => {
  vi.spyOn(performance, 'now').mockReturnValue(5);
  const times = await ticking(100);
  await advance(300);
  expect(times).toEqual([100, 200, 300]);
});

test('one tick waits behind a busy process, however long it is busy', async () => {
  const done = gate();
  const times = await ticking(100, () => done);
  await advance(1050);
  done.open();
  await advance(150);
  expect(times).toEqual([100, 1050, 1100, 1200]);
});

test('a full mailbox neither counts a tick nor drops it', async () => {
  const self = await puppet({ mailbox: { capacity: 1, overflow: 'drop_oldest' } });
  self.sendInterval(10, 'tick');
  await advance(10);
  for (const message of ['old', 'new']) self.pid.send(message);
  expect([await mailOf(self), takeLogs().length]).toEqual([['tick', 'new'], 1]);
});

test('an interval ends when it is cancelled, or with its process', async () => {
  const self = await puppet();
  const [first, second] = [self.sendInterval(10, 'first'), self.sendInterval(10, 'second')];
  self.sendInterval(Infinity, 'never');
  expect([first.cancel(), first.cancel()]).toEqual([true, false]);
  await advance(100);
  expect(await mailOf(self)).toEqual(['second']);
  self.exit();
  self.sendInterval(10, 'too late');
  expect([vi.getTimerCount(), second.cancel()]).toEqual([0, false]);
});
