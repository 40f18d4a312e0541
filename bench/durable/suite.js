import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { need } from '../programs.js';
import { interleave, mapSamples, median, printTable } from '../rounds.js';
import { here, inScratch, postgres, remuda, workerd } from './servers.js';

const LOADS = [
  { title: 'One client', clients: 1, keys: 1 },
  { title: '64 clients, one key', clients: 64, keys: 1 },
  { title: '64 clients, 200 keys', clients: 64, keys: 200 },
];
const STATE_SIZES = [100, 1000, 10_000, 100_000, 1_000_000];

const run = async (command, ...args) => (await promisify(execFile)(command, args.map(String))).stdout;

async function wrk({ name, url, hasIds }, { clients, keys }, seconds) {
  const flags = ['-t1', `-c${clients}`, `-d${seconds}s`, '--timeout', '10s', '-s', here('add.lua')];
  const output = await run('wrk', ...flags, url, '--', keys, ...(hasIds ? [randomUUID()] : []));
  if (/Socket errors|Non-2xx/.test(output)) throw new Error(`${name} failed requests:\n${output}`);
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(output)[1]);
}

function benchCounter({ rounds, seconds }) {
  need('wrk', 'wrk');
  return inScratch(async (folder, atEnd) => {
    async function kept(starting) {
      const server = await starting;
      atEnd(server.stop);
      return server;
    }
    const database = await kept(postgres(folder));
    const onSqlite = await kept(remuda(join(folder, 'app.db')));
    const servers = [
      { name: 'workerd', ...(await kept(workerd(folder))) },
      { name: 'Remuda on SQLite', ...onSqlite },
      { name: 'The same, with idempotency keys', ...onSqlite, hasIds: true },
      { name: 'Remuda on PostgreSQL', ...(await kept(remuda(database.url))) },
    ];
    for (const server of servers) await wrk(server, LOADS[1], 5);
    for (const load of LOADS) {
      for (const server of servers) await wrk(server, load, 1);
      printTable(
        load.title,
        'requests/s',
        await interleave(servers, rounds, (server) => wrk(server, load, seconds)),
        'workerd',
      );
    }
  });
}

/** Start-up ends with the first acknowledged call. Memory is read after the poller has made a few passes. */
function benchScale({ rounds }) {
  return inScratch(async (folder) => {
    const files = [1000, 1_000_000].map((keys) => ({
      name: `${keys.toLocaleString('en')} keys`,
      keys,
      path: join(folder, `${keys}.db`),
    }));
    for (const { path, keys } of files) await run(process.execPath, here('fill.js'), path, keys);
    const samples = await interleave(files, rounds, async ({ path }) => {
      const start = performance.now();
      const { url, stop } = await remuda(path);
      try {
        const { value } = await (await fetch(`${url}/counters/500`, { method: 'POST' })).json();
        const time = performance.now() - start;
        if (!(value > 1)) throw new Error('The stored counter was not found');
        await sleep(2500);
        return { time, resident: (await (await fetch(`${url}/memory`)).json()).rss / 2 ** 20 };
      } finally {
        await stop();
      }
    });
    printTable('Start-up, with a timer pending for every tenth key', 'ms', mapSamples(samples, 'time'), files[0].name);
    printTable('Memory', 'MiB', mapSamples(samples, 'resident'), files[0].name);
  });
}

async function benchTurnCost({ rounds }) {
  const cases = STATE_SIZES.flatMap((size) =>
    [1, 64].map((callers) => ({ name: `${size} ${callers}`, size, callers })),
  );
  const samples = await interleave(cases, rounds, ({ size, callers }) =>
    inScratch(async (folder) =>
      Number(await run(process.execPath, here('turn-cost.js'), join(folder, 'app.db'), size, callers, 1)),
    ),
  );
  const cost = (size, callers) => Math.round(median(samples.get(`${size} ${callers}`))).toLocaleString('en');
  console.log('\nMicroseconds for each turn of one key\n\n| Bytes of state | One caller | 64 callers |\n|--:|--:|--:|');
  for (const size of STATE_SIZES)
    console.log(`| ${size.toLocaleString('en')} | ${cost(size, 1)} | ${cost(size, 64)} |`);
}

export async function benchDurable(settings) {
  const parts = { counter: benchCounter, scale: benchScale, state: benchTurnCost };
  for (const [name, bench] of Object.entries(parts))
    if (new RegExp(settings.only ?? '').test(name)) await bench(settings);
}
