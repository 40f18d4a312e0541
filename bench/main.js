// npm run bench [-- http|http2|toolkit|websocket|processes] [--rounds 5] [--seconds 3]
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { benchClient } from './client/suite.js';
import { benchHttp, benchHttp2 } from './http/suite.js';
import { benchToolkit } from './http/toolkit.js';
import { benchProcesses } from './processes/suite.js';
import { benchWebSocket } from './websocket/suite.js';

const SUITES = {
  http: benchHttp,
  http2: benchHttp2,
  toolkit: benchToolkit,
  websocket: benchWebSocket,
  client: benchClient,
  processes: benchProcesses,
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '5' }, seconds: { type: 'string', default: '3' } },
});
const settings = { rounds: Number(values.rounds), seconds: Number(values.seconds) };
const names = positionals.length > 0 ? positionals : Object.keys(SUITES);
if (!Object.values(settings).every((n) => Number.isInteger(n) && n > 0) || names.some((name) => !(name in SUITES))) {
  console.error(`Usage: npm run bench -- [${Object.keys(SUITES).join('|')}] [--rounds N] [--seconds N]`);
  process.exit(2);
}

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, ${settings.rounds} interleaved rounds`);
for (const name of names) await SUITES[name](settings);
