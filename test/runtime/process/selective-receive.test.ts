import { expect, test } from 'vitest';
import { puppet } from '../../support/processes.js';

const N = 5000;

/** A long mailbox, and matches that count how many messages they look at. */
async function backlog() {
  const self = await puppet();
  for (let n = 0; n < N; n++) self.pid.send('noise');
  const count = { looks: 0 };
  const is = (wanted) => (message) => ++count.looks && message === wanted;
  return { self, count, is };
}

test('taking many messages from behind a backlog looks at the backlog once for each match', async () => {
  const { self, count, is } = await backlog();
  const matches = { a: is('a'), b: is('b') };
  for (let n = 0; n < N; n++) {
    const wanted = n % 2 ? 'a' : 'b';
    self.pid.send(wanted);
    expect(await self.receive({ match: matches[wanted] })).toBe(wanted);
  }
  expect(count.looks).toBeLessThan(5 * N);
});

test('checking for an urgent message before each ordinary one is linear', async () => {
  const { self, count, is } = await backlog();
  const isUrgent = is('urgent');
  const taken = [];
  for (let n = 0; n <= N; n++) {
    if (n === 100) self.pid.send('urgent');
    taken.push((await self.receive({ match: isUrgent, timeout: 0 })) ?? (await self.receive()));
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
