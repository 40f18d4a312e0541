import { expect, test } from 'vitest';
import { eventually } from '../../../support/processes.js';
import { ask } from '../../../support/raw-client.js';
import { startRelease } from '../../../support/release.js';

/** The workers that have run a singleton, in order. Fails if one began while another was running, unless that one died. */
function holders({ output }, id, died = []) {
  const events = [...output.stdout.matchAll(new RegExp(`singleton ${id} (begins|ends) in (\\d+)`, 'g'))];
  const seen = [];
  let running: number | undefined;
  for (const [, event, osPid] of events) {
    if (event === 'begins' && !died.includes(running)) expect(running).toBeUndefined();
    running = event === 'begins' ? Number(osPid) : undefined;
    if (running !== undefined) seen.push(running);
  }
  return { seen, running };
}

test('a roll moves each singleton once, to the first new worker, and the others still stand by for it', async () => {
  const server = await startRelease({ workers: 3 }, { SINGLETONS: '1' });
  const [old] = await server.ready();
  expect(await server.roll()).toBeUndefined();
  const [first] = await server.ready();
  for (const id of ['first', 'second']) expect(holders(server, id)).toEqual({ seen: [old, first], running: first });
  expect(server.output.stdout).toMatch(/second ends.*\n.*first ends.*\n.*first begins.*\n.*second begins/);
  expect(server.output.stderr).toBe('');
  process.kill(first, 'SIGKILL');
  await eventually(() => holders(server, 'first', [first]).seen).toHaveLength(3);
});

test.each([
  ['throws', 1, {}, /WORKER_NOT_READY.*"second": on purpose/],
  ['rejects', 2, {}, /WORKER_NOT_READY.*"second": on purpose/],
  ['throws', 1, { RESTART: 'temporary' }, /WORKER_NOT_READY.*"second": on purpose/],
  ['is a function that throws', 1, {}, /WORKER_NOT_READY.*"second": on purpose/],
  ['hangs', 2, {}, /WORKER_NOT_READY.*startTimeout/],
  ['spins', 1, {}, /WORKER_NOT_READY.*startTimeout/],
  ['exits', 1, {}, /WORKER_EXITED/],
])(
  'a singleton that %s fails the roll of %i workers, and runs again where it ran (%j)',
  async (how, workers, env, why) => {
    const server = await startRelease(
      { workers, startTimeout: 600_000, watchdog: 60_000 },
      { SINGLETONS: '1', ...env },
    );
    const before = await server.ready();
    server.deploy(how);
    const rolling = server.roll();
    if (['hangs', 'spins'].includes(how)) {
      await server.printed(/second begins.*second begins/s);
      await server.command('expire');
    }
    const outcome = await rolling;
    expect([outcome, outcome]).toEqual([expect.stringMatching(/^ROLL_FAILED/), expect.stringMatching(why)]);
    const died = ['spins', 'exits'].includes(how) ? [Number(/process (\d+)/.exec(outcome)[1])] : [];
    expect((await server.command()).workers.map(({ osPid }) => osPid)).toEqual(before);
    for (const id of ['first', 'second']) {
      await eventually(() => holders(server, id, died).running).toBe(before[0]);
    }
    expect(before).toContain(Number((await ask(server, 'GET /')).body));

    server.deploy('good');
    expect(await server.roll()).toBeUndefined();
    expect(holders(server, 'second', died).running).toBe((await server.ready())[0]);
  },
);

test('a roll fails before it replaces any worker when a later worker holds the singleton', async () => {
  const server = await startRelease({}, { SINGLETONS: '1' });
  const [first, second] = await server.ready();
  // The worker cannot come back for now, so the other one is sure to take over.
  server.deploy('cannot start');
  process.kill(first, 'SIGKILL');
  await eventually(() => holders(server, 'second', [first]).running).toBe(second);
  await eventually(() => holders(server, 'first', [first]).running).toBe(second);
  server.deploy('good');
  await eventually(server.ready).toHaveLength(2);
  const before = await server.ready();
  server.deploy('throws');
  expect(await server.roll()).toMatch(/^ROLL_FAILED/);
  expect([await server.ready(), holders(server, 'second', [first]).running]).toEqual([before, second]);
});
