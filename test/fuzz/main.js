// npm run fuzz -- [--seed 1] [--cases 50000] [--pumps 2500] [--only PATTERN]
import { inspect, isDeepStrictEqual, parseArgs } from 'node:util';
import { Random } from '../support/random.js';
import { compareWithNode } from './differential.js';
import { MACHINES } from './machines.js';
import { bytes, mutate, spanOf, split } from './mutate.js';
import { VALUES } from './values.js';

const text = (fallback) => ({ type: 'string', default: fallback });
const { values } = parseArgs({
  options: { seed: text('1'), cases: text('50000'), pumps: text('2500'), only: text('') },
});
const [seed, cases, pumps] = [values.seed, values.cases, values.pumps].map(Number);

/** A span is repeated to each of these sizes. The larger is about that of the longest header. */
const PUMPED = [1600, 16_000];
/** Ten times the input may take this many times as long, where a square would take a hundred. */
const MOST_GROWTH = 35;
/** Below this many milliseconds a time says more of the machine than of the parser. */
const NOTICEABLE = 2;

async function outcomeOf({ parse, refusal }, pieces) {
  try {
    return await parse(pieces);
  } catch (thrown) {
    if (refusal !== undefined && thrown instanceof refusal) return thrown;
    throw thrown;
  }
}

async function checkOutcome(target, random, input) {
  const whole = await outcomeOf(target, [Buffer.from(input)]);
  if (!target.isMachine) return;
  const longest = random.pick([1, 3, 30]);
  const inPieces = await outcomeOf(
    target,
    split(input, () => 1 + random.below(longest)),
  );
  if (!isDeepStrictEqual(whole, inPieces))
    throw new Error(`Whole it gives ${inspect(whole)}, and split ${inspect(inPieces)}`);
}

/** Repeats one span of the input, whole or a byte at a time, and looks at how the time grows. */
async function checkGrowth(target, random, input) {
  const [from, to] = spanOf(random, input);
  const pieceSize = target.isMachine && random.oneIn(2) ? 1 : Infinity;
  if (from === to) return;
  const span = input.subarray(from, to);
  const pumped = PUMPED.map((size) =>
    bytes(input.subarray(0, from), Buffer.alloc(size - (size % span.length), span), input.subarray(to)),
  );
  const best = [Infinity, Infinity];
  for (let attempt = 0; attempt < 8; attempt++) {
    for (const [index, each] of pumped.entries()) {
      const pieces = split(each, () => pieceSize);
      const began = performance.now();
      await outcomeOf(target, pieces);
      best[index] = Math.min(best[index], performance.now() - began);
    }
    if (best[1] < NOTICEABLE || best[1] < best[0] * MOST_GROWTH) return;
  }
  throw new Error(
    `Repeating the bytes ${from} to ${to} takes ${best.map((ms) => ms.toFixed(2)).join(' ms, then ')} ms`,
  );
}

/** Runs `check` on `count` inputs, and stops at the first that fails. */
async function explore(name, target, count, check) {
  const random = new Random(seed);
  for (let index = 0; index < count; index++) {
    const input = mutate(random, target.make(random));
    try {
      await check(target, random, input);
    } catch (error) {
      console.error(`${name}: case ${index} of seed ${seed} fails.\n${JSON.stringify(input.latin1Slice())}\n`, error);
      process.exitCode = 1;
      return 'FAILED';
    }
  }
  return count;
}

const isWanted = (name) => new RegExp(values.only, 'i').test(name);
for (const [name, parser] of Object.entries({ ...MACHINES, ...VALUES })) {
  if (!isWanted(name)) continue;
  const target = { ...parser, isMachine: name in MACHINES };
  const checked = await explore(name, target, cases, checkOutcome);
  console.log(`${name}: ${checked} cases, ${await explore(name, target, pumps, checkGrowth)} pumped`);
}
if (isWanted('node:http')) {
  let shared = 0;
  const checked = await explore('node:http', MACHINES['HTTP/1 requests'], cases, async (_target, _random, input) => {
    shared += await compareWithNode(input);
  });
  console.log(`Beside node:http: ${checked} cases, in which both accept ${shared} requests`);
  if (shared === 0) process.exitCode = 1;
}
