import { readFileSync } from 'node:fs';
import { sqliteStore } from 'remuda/durable';
import { expect, onTestFinished, test } from 'vitest';
import { CONTENTS, defineActors, KEYS } from '../../../../fixtures/durable-format-1/actors.js';
import { tempFile } from '../../../../support/files.js';

const FIXTURE = new URL('../../../../fixtures/durable-format-1/app.db', import.meta.url);

async function firstEvents(actor, count) {
  const events = [];
  for await (const { seq, event } of actor.events()) if (events.push([seq, event]) === count) return events;
}

async function all(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

test('everything in a database of format 1 still works', async () => {
  const store = sqliteStore({ path: tempFile('app.db', readFileSync(FIXTURE)) });
  const { boxes, ledgers } = defineActors(store, { isBroken: false });
  for (const child of [store, ledgers, boxes]) {
    await child.start();
    onTestFinished(() => child.stop());
  }

  expect(new Set(await all(boxes.keys()))).toEqual(new Set([...KEYS, 'full', 'timer', 'sender']));
  for (const key of KEYS) expect(await boxes.of(key).snapshot()).toEqual({ seq: 1, state: { puts: 1, contents: key } });

  const full = boxes.of('full');
  expect(await full.callWith({ id: 'order-1' }, 'put', CONTENTS)).toStrictEqual({ seq: 2, contents: CONTENTS });
  expect(await full.snapshot()).toStrictEqual({ seq: 2, state: { puts: 2, contents: CONTENTS } });
  await full.call('put', 'third');
  expect(await firstEvents(full, 3)).toStrictEqual([
    [1, 'first'],
    [2, CONTENTS],
    [3, 'third'],
  ]);

  expect(await firstEvents(boxes.of('timer'), 1)).toStrictEqual([[1, { rang: CONTENTS }]]);
  expect(await firstEvents(ledgers.of('pending'), 2)).toEqual([
    [1, 1],
    [2, 2],
  ]);

  const jobs = await all(ledgers.setAside());
  const error = expect.stringContaining('The ledger is closed');
  expect(jobs).toMatchObject([
    { key: 'set aside', kind: 'send', name: 'record', args: [CONTENTS], attempts: 1, error },
  ]);
  expect(await ledgers.retry(jobs[0].id)).toBe(true);
  expect(await firstEvents(ledgers.of('set aside'), 1)).toStrictEqual([[1, CONTENTS]]);

  expect((await boxes.of('deleted').snapshot()).state).toEqual({ puts: 0 });
  // Its one event had the number 1, and its deletion used up the next.
  expect((await boxes.of('deleted').call('put', 'again')).seq).toBe(3);
});
