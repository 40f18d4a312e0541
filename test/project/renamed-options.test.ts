import { workerPool } from 'remuda';
import { clientPool, open } from 'remuda/client';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failureOf } from '../support/peers.js';
import { gate, running } from '../support/processes.js';
import { serve } from '../support/servers.js';

const module = new URL('../fixtures/jobs.js', import.meta.url);
/** A lookup that never answers keeps every request in the queue. */
const lookup = () => {};

function connection(origin, options) {
  const client = open(origin, options);
  onTestFinished(() => client.close());
  return { get: () => client.get('/'), stop: () => client.shutdown() };
}

async function pool(origin, options) {
  const client = await running(clientPool({ closeTimeout: options.closingTimeout ?? 1, ...options }));
  return { get: () => client.get(origin), stop: () => client.stop() };
}

describe.each([connection, pool])('%o', (make) => {
  test.each([
    ['maxQueue', 'QUEUE_FULL'],
    ['maxQueued', 'QUEUE_FULL'],
    ['queueTimeout', 'QUEUE_TIMEOUT'],
    ['maxQueueTime', 'QUEUE_TIMEOUT'],
  ])('takes %s', async (option, code) => {
    const client = await make('http://upstream.invalid', { lookup, [option]: 1 });
    client.get();
    expect(await failureOf(client.get().response())).toMatchObject({ code });
  });

  test.each(['closingTimeout', 'closeTimeout'])('takes %s', { timeout: 10_000 }, async (option) => {
    const begun = gate();
    const { port } = await serve(() => begun.open() ?? gate());
    const client = await make(`http://127.0.0.1:${port}`, { [option]: 1 });
    const failure = failureOf(client.get().response());
    await begun.then(client.stop);
    expect(await failure).toMatchObject({ code: 'CLOSED' });
  });
});

test.each(['maxQueue', 'maxQueued'])('a worker pool takes %s', async (option) => {
  const jobs = await running(workerPool({ module, threads: 1, [option]: 0 }));
  const first = jobs.run('missing').catch(() => {});
  expect(() => jobs.run('missing')).toThrow('maxQueued');
  await first;
});

test('two names of one option cannot differ', () => {
  expect(() => clientPool({ maxQueue: 1, maxQueued: 2 })).toThrow('"maxQueue" is the earlier name of "maxQueued"');
});
