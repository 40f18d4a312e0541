import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { BaseProcess } from '../../runtime/process/base-process.js';
import { ChildRecord } from '../../runtime/supervisor/child-record.js';
import { RestartIntensity } from '../../runtime/supervisor/restart-intensity.js';
import { takeLogs } from '../support/logs.js';
import { runOnRemuda } from './erlang/driver.js';
import { definedOrder } from './erlang/order.js';
import { scenario, toTerm } from './erlang/scenarios.js';

const FIRST_SEED = Number(process.env.SEED ?? 1);
const scenarios = Array.from({ length: Number(process.env.RUNS ?? 1000) }, (_, n) => scenario(FIRST_SEED + n));
let onErlang = [];

beforeAll(() => {
  const folder = mkdtempSync(join(tmpdir(), 'remuda-erlang-'));
  const run = (command, ...args) =>
    execFileSync(command, args, { cwd: folder, encoding: 'utf8', maxBuffer: 1 << 30, timeout: 600_000 });
  try {
    writeFileSync(join(folder, 'scenarios'), scenarios.map((each) => `${toTerm(each)}.\n`).join(''));
    run('erlc', fileURLToPath(new URL('erlang/driver.erl', import.meta.url)));
    const output = run('erl', '-noshell', '-run', 'driver', 'main', 'scenarios');
    const after = (mark, text) => text.split(`${mark}\n`).slice(1);
    onErlang = after('scenario', output).map((text) =>
      after('step', text).map((lines) => lines.split('\n').slice(0, -1)),
    );
  } finally {
    rmSync(folder, { recursive: true });
  }
}, 600_000);

/** The first step at which Remuda and Erlang part, if they do. */
async function firstDifference() {
  for (const [index, each] of scenarios.entries()) {
    const [remuda, erlang] = [definedOrder(await runOnRemuda(each)), definedOrder(onErlang[index])];
    takeLogs();
    const at = each.steps.findIndex((_, step) => !isDeepStrictEqual(remuda[step], erlang[step]));
    if (at !== -1) return { seed: each.seed, step: each.steps[at].join(' '), remuda: remuda[at], erlang: erlang[at] };
  }
}

test(`${scenarios.length} random scenarios go as they do on Erlang`, { timeout: 600_000 }, async () => {
  expect(await firstDifference()).toBeUndefined();
});

test.each([
  /^refuse /,
  /^terminate \S+ (shutdown)/,
  ...['normal', 'shutdown', 'done', 'boom', 'killed', 'noproc'].flatMap((reason) => [
    new RegExp(`^exit \\S+ ${reason}`),
    new RegExp(`^hear \\S+ EXIT \\S+ ${reason}`),
    new RegExp(`^hear \\S+ DOWN \\S+ ${reason}`),
  ]),
  ...['ok', 'running', 'not_found', 'failed'].map((result) => new RegExp(`^answer \\S+ ${result}`)),
  /^start root_\d_\d_\d#3/,
])('the scenarios reach an event like %s', (pattern) => {
  expect(onErlang.flat(2).some((line) => pattern.test(line))).toBe(true);
});

const { receiveExit } = BaseProcess.prototype;

test.each([
  ['restarts have no limit', () => vi.spyOn(RestartIntensity.prototype, 'allows').mockReturnValue(true)],
  ['no child is restarted', () => vi.spyOn(ChildRecord.prototype, 'canRestart', 'get').mockReturnValue(false)],
  [
    'children stop in the order of their start',
    () => vi.spyOn(Array.prototype, 'toReversed').mockImplementation(Array.prototype.slice),
  ],
  [
    'a normal exit ends links',
    () =>
      vi.spyOn(BaseProcess.prototype, 'receiveExit').mockImplementation(function (from, reason) {
        return this.trapExits ? receiveExit.call(this, from, reason) : this.end(reason);
      }),
  ],
  ['unlink does nothing', () => vi.spyOn(BaseProcess.prototype, 'unlink').mockReturnValue()],
])('the comparison fails if %s', async (_, breakRule) => {
  const broken = breakRule();
  onTestFinished(() => broken.mockRestore());
  expect(await firstDifference()).toBeDefined();
});
