import { expect, test } from 'vitest';
import { eventually } from '../../../../support/processes.js';
import { ask } from '../../../../support/raw-client.js';
import { startRelease } from '../../../../support/release.js';

async function scrape(server) {
  const text = String((await ask(server, 'GET /metrics')).body);
  const value = (pattern) => Number(new RegExp(`^remuda_${pattern} (\\d+)$`, 'm').exec(text)?.[1]);
  return {
    requests: value('http_request_duration_seconds_count{.*route="GET /",.*}'),
    answered: value('workers{state="answered"}'),
    silent: value('workers{state="silent"}'),
  };
}

async function request(server, count) {
  const workers = new Set();
  for (let each = 0; each < count; each++) workers.add(String((await ask(server, 'GET /')).body));
  return workers.size;
}

test('a scrape of any worker or of the primary covers all workers, and no count falls in a roll or a crash', async () => {
  const server = await startRelease({}, { NODE_CLUSTER_SCHED_POLICY: 'rr' });
  const primary = { port: (await server.command()).admin };
  expect(await request(server, 11)).toBe(2);
  const all = { requests: 11, answered: 2, silent: 0 };
  expect(await Promise.all([server, server, server, primary].map(scrape))).toEqual([all, all, all, all]);

  // No scrape sees these before their workers end.
  await request(server, 4);
  await server.roll();
  await request(server, 4);
  expect(await scrape(server)).toEqual({ ...all, requests: 19 });

  const [first] = await server.ready();
  process.kill(first, 'SIGKILL');
  await eventually(async () => (await server.ready()).filter((osPid) => osPid !== first)).toHaveLength(2);
  expect(await scrape(server)).toEqual({ ...all, requests: 19 });
});

test('a worker that does not answer is reported, and its last figures stand in for it', async () => {
  const server = await startRelease({ watchdog: 60_000 });
  await request(server, 6);
  await scrape(server);
  ask(server, 'GET /stuck').catch(() => {});
  await server.printed(/stuck/);
  expect(await scrape(server)).toEqual({ requests: 6, answered: 1, silent: 1 });
});
