import fc from 'fast-check';
import { durableActors, memoryStore } from 'remuda/durable';
import { idempotencyKey } from 'remuda/server';
import { expect, test } from 'vitest';
import { running } from '../../../support/processes.js';
import { ask } from '../../../support/raw-client.js';
import { serve } from '../../../support/servers.js';

const idOf = (header, scope = 'u1') => idempotencyKey({ headers: { 'idempotency-key': header } }, { scope });
const quoted = (key) => `"${key.replace(/["\\]/g, '\\$&')}"`;

test('a repeat gets the first reply, another user does not, and a reuse gets a 422', async () => {
  const accounts = durableActors({
    type: 'account',
    store: await running(memoryStore()),
    initial: () => ({ total: 0 }),
    calls: { add: (turn, amount) => (turn.state.total += amount) },
  });
  await running(accounts);
  const server = await serve({
    'GET /:user/:amount': async (req) => {
      const id = idempotencyKey(req, { scope: req.params.user });
      req.replyJson(200, await accounts.of('shared').callWith({ id }, 'add', Number(req.params.amount)));
    },
  });
  const add = async (path, ...keys) => {
    const { status, body } = await ask(server, `GET ${path}`, ...keys.map((key) => `Idempotency-Key: ${key}`));
    return status === 200 ? body : status;
  };
  expect([await add('/ann/1', 'k'), await add('/ann/1', '"k"'), await add('/ann/1', 'k', 'k')]).toEqual([
    '1',
    '1',
    '1',
  ]);
  expect([await add('/bob/1', 'k'), await add('/ann/1'), await add('/ann/1')]).toEqual(['2', '3', '4']);
  expect([await add('/ann/5', 'k'), await add('/ann/1', 'k', 'l'), await add('/ann/0')]).toEqual([422, 400, '4']);
});

test.each(['', '""', '"open', '"a"b', '"a\\b"', '"a", "b"', 'a, b', '"é"'])('the key %j gets a 400', (header) => {
  expect(() => idOf(header)).toThrow(expect.objectContaining({ status: 400 }));
});

test.each([undefined, {}, { scope: '' }, { scope: null }, { scope: { id: 1 } }])(
  'the options %j are refused, even for a request with no key',
  (options) => {
    expect(() => idempotencyKey({ headers: {} }, options)).toThrow(
      expect.objectContaining({ code: 'INVALID_OPTIONS' }),
    );
  },
);

test('ids keep their form, because stores hold them across releases', () => {
  expect([idOf('k'), idOf('k', 7), idOf('k'.repeat(300))]).toEqual([
    '["u1","k"]',
    '["7","k"]',
    'BZV5_liIwbnll2KqMUj-_ABBprBxB8PzD891PRPvT-o',
  ]);
});

test('two requests have the same id only if they have the same scope and key', () => {
  const text = fc.string({ unit: fc.constantFrom('a', '"', '\\', ',', 'b'.repeat(300)), minLength: 1, maxLength: 3 });
  const property = fc.property(
    fc.uniqueArray(fc.tuple(text, text), { selector: JSON.stringify, size: 'large' }),
    (pairs) => {
      const ids = pairs.map(([key, scope]) => idOf(quoted(key), scope));
      expect([new Set(ids).size, ids.filter((id) => id.length > 256)]).toEqual([pairs.length, []]);
      for (const [index, [key, scope]] of pairs.entries())
        if (key[0] !== '"') expect(idOf(key, scope)).toBe(ids[index]);
    },
  );
  fc.assert(property, { seed: 20, numRuns: 10 });
});
