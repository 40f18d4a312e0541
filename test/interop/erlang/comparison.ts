// Runs seeded scenarios on OTP and on Remuda, and compares what happens in each of their steps.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { toTerm } from './scenarios.js';

const FIRST_SEED = Number(process.env.SEED ?? 1);

/** For each scenario, the lines that the Erlang module printed in each step. */
function runOnErlang(module, flags, scenarios) {
  const folder = mkdtempSync(join(tmpdir(), 'remuda-erlang-'));
  const run = (command, ...args) =>
    execFileSync(command, args, { cwd: folder, encoding: 'utf8', maxBuffer: 1 << 30, timeout: 600_000 });
  try {
    writeFileSync(join(folder, 'scenarios'), scenarios.map((each) => `${toTerm(each)}.\n`).join(''));
    run('erlc', fileURLToPath(new URL(`${module}.erl`, import.meta.url)));
    const output = run('erl', ...flags, '-noshell', '-run', module, 'main', 'scenarios');
    const after = (mark, text) => text.split(new RegExp(`^${mark}\n`, 'm')).slice(1);
    return after('scenario', output).map((text) => after('step', text).map((lines) => lines.split('\n').slice(0, -1)));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/**
 * Adds the test that Remuda and Erlang agree. The two functions that it returns add the tests which show that the
 * agreement means something.
 */
export function compareWithErlang({
  module,
  flags = [],
  runs = 1000,
  scenario,
  runOnRemuda,
  definedOrder = (all) => all,
}) {
  const scenarios = Array.from({ length: Number(process.env.RUNS ?? runs) }, (_, n) => scenario(FIRST_SEED + n));
  let onErlang = [];

  beforeAll(() => {
    onErlang = runOnErlang(module, flags, scenarios);
  }, 600_000);

  /** The first step at which Remuda and Erlang part, if they do. */
  async function firstDifference() {
    for (const [index, each] of scenarios.entries()) {
      const [remuda, erlang] = [definedOrder(await runOnRemuda(each)), definedOrder(onErlang[index])];
      takeLogs();
      const at = each.steps.findIndex((_, step) => !isDeepStrictEqual(remuda[step], erlang[step]));
      if (at !== -1) return { seed: each.seed, step: toTerm(each.steps[at]), remuda: remuda[at], erlang: erlang[at] };
    }
  }

  test(`${scenarios.length} random scenarios go as they do on Erlang`, { timeout: 600_000 }, async () => {
    expect(await firstDifference()).toBeUndefined();
  });

  return {
    /** Each pattern must match what Erlang printed in some step. */
    reaches(patterns) {
      test.each(patterns)('the scenarios reach an event like %s', (pattern) => {
        const inLines = new RegExp(pattern, 'm');
        expect(onErlang.flat().some((lines) => inLines.test(lines.join('\n')))).toBe(true);
      });
    },

    /** Each rule is a description, and a function that breaks the rule with a mock. */
    failsIf(rules) {
      test.each(rules)('the comparison fails if %s', async (_, breakRule) => {
        const broken = breakRule();
        onTestFinished(() => broken.mockRestore());
        expect(await firstDifference()).toBeDefined();
      });
    },
  };
}
