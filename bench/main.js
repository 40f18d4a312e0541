import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { benchClient } from './client/suite.js';
import { benchDurable } from './durable/suite.js';
import { benchFiles } from './files/suite.js';
import { benchServer } from './http/table.js';
import { benchToolkit } from './http/toolkit.js';
import { benchKeyed } from './keyed/suite.js';
import { benchFleet } from './nodes/fleet.js';
import { benchNodes } from './nodes/suite.js';
import { benchOverload } from './overload/suite.js';
import { benchProcesses } from './processes/suite.js';
import { benchStartup } from './startup/suite.js';
import { benchWebSocket } from './websocket/suite.js';

const SUITES = {
  server: benchServer,
  startup: benchStartup,
  toolkit: benchToolkit,
  files: benchFiles,
  websocket: benchWebSocket,
  client: benchClient,
  nodes: benchNodes,
  fleet: benchFleet,
  keyed: benchKeyed,
  durable: benchDurable,
  processes: benchProcesses,
  overload: benchOverload,
};
const DEFAULTS = { rounds: 5, seconds: 3 };
/** These have many rows, and take several samples in each round. */
const SHORTER = { server: { rounds: 3, seconds: 2 }, websocket: { rounds: 3, seconds: 2 } };
const USAGE = `Usage: npm run bench -- [${Object.keys(SUITES).join('|')}]… [--rounds N] [--seconds N]
  --against URL   another server that answers GET /hello, in HTTP/1.1 and in HTTP/2 by prior knowledge
  --only PATTERN  the rows of server, startup, files, websocket or processes to measure, by their titles,
                  or the parts of durable: counter, scale, state`;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string' },
    seconds: { type: 'string' },
    against: { type: 'string' },
    only: { type: 'string' },
  },
});
const isWanted = (title) => new RegExp(values.only ?? '', 'i').test(title);
const counts = ['rounds', 'seconds'].filter((key) => key in values).map((key) => [key, Number(values[key])]);
const names = positionals.length > 0 ? positionals : ['server'];
const areCounts = counts.every(([, n]) => Number.isInteger(n) && n > 0);
if (!areCounts || names.some((name) => !(name in SUITES)) || !URL.canParse(values.against ?? 'http://a')) {
  console.error(USAGE);
  process.exit(2);
}

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}`);
for (const name of names) {
  const settings = { ...DEFAULTS, ...SHORTER[name], ...values, ...Object.fromEntries(counts), isWanted };
  console.log(`\n${name}: ${settings.rounds} interleaved rounds`);
  await SUITES[name](settings);
}
