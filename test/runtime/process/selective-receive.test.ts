import { expect, test } from 'vitest';
import { puppet, settled } from '../../support/processes.js';

const N = 5000;

/** A long mailbox, and matches that count how many messages they look at. */
async function backlog() {
  const self = await puppet();
  for (let n = 0; n < N; n++) self.pid.send('noise');
  const count = { looks: 0 };
  const is = (wanted) => (message) => ++count.looks && message === wanted;
  return { self, count, is };
}

test('taking many messages from behind a backlog looks at it once for each cached match', async () => {
  const { self, count, is } = await backlog();
  const matches = { a: is('a'), b: is('b') };
  for (let n = 0; n < N; n++) {
    const wanted = n % 2 ? 'a' : 'b';
    self.pid.send(wanted);
    expect(await self.receive({ match: matches[wanted], cache: true })).toBe(wanted);
  }
  expect(count.looks).toBeLessThan(5 * N);
});

test('checking for an urgent message before each ordinary one is linear with a cache', async () => {
  const { self, count, is } = await backlog();
  const isUrgent = is('urgent');
  const taken = [];
  for (let n = 0; n <= N; n++) {
    if (n === 100) self.pid.send('urgent');
    taken.push((await self.receive({ match: isUrgent, timeout: 0, cache: true })) ?? (await self.receive()));
  }
  expect(taken.indexOf('urgent')).toBe(100);
  expect(count.looks).toBeLessThan(3 * N);
});

test('a match over a changing value still finds what it passed over', async () => {
  const self = await puppet();
  for (let n = 299; n >= 0; n--) self.pid.send(n);
  let wanted = 0;
  const isNext = (n) => n === wanted;
  for (; wanted < 300; wanted++) expect(await self.receive({ match: isNext, timeout: 0 })).toBe(wanted);
});

test.each([10, 100])('a match that found nothing is asked again by the next receive, among %i', async (size) => {
  const self = await puppet();
  for (let n = 0; n < size; n++) self.pid.send(n);
  const wanted = new Set();
  const match = (n) => wanted.has(n);
  expect(await self.receive({ match, timeout: 0, cache: true })).toBeUndefined();
  for (const n of [7, 5]) {
    wanted.add(n);
    expect(await self.receive({ match, timeout: 0 })).toBe(n);
  }
});

test.each([10, 100])('a waiting receive looks at each message once, among %i', async (size) => {
  const self = await puppet();
  const all = Array.from({ length: size + 2 }, (_, n) => n);
  const seen = [];
  for (const n of all.slice(0, size)) self.pid.send(n);
  const found = self.receive({ match: (n) => seen.push(n) && n > size });
  for (const n of all.slice(size)) await settled().then(() => self.pid.send(n));
  expect([await found, seen]).toEqual([size + 1, all]);
});

test('receives without a cache do not push a cached match out', async () => {
  const { self, count, is } = await backlog();
  const match = is('urgent');
  await self.receive({ match, timeout: 0, cache: true });
  for (let n = 0; n < 20; n++) await self.receive({ match: () => true });
  await self.receive({ match, timeout: 0, cache: true });
  expect(count.looks).toBe(N);
  expect(() => self.receive({ match, cache: 1 })).toThrow('"cache": expected true or false');
});
