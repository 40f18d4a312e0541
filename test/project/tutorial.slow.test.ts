import { expect, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { page } from '../support/manual.js';
import { blocksOf, Reader } from '../support/transcript.js';

const tutorial = page('tutorial');

const steps = tutorial
  .split(/^## /m)
  .filter((section) => /^\d/.test(section))
  .map((section) => ({ heading: section.split('\n')[0], blocks: blocksOf(section) }));

async function follow(step, env = {}) {
  const reader = new Reader(env);
  const earlier = steps.slice(0, steps.indexOf(step)).flatMap(({ blocks }) => blocks);
  const files = earlier.filter(({ language }) => language === 'js');
  for (const block of [...files, ...step.blocks]) await reader.follow(block);
  await reader.finish();
}

test.each(steps)('a reader sees what the page shows in $heading', (step) => follow(step));

// Left to itself, the kernel may give every connection to one worker.
test.each(steps.slice(5))('and sees the same in $heading when the workers take connections in turn', (step) =>
  follow(step, { NODE_CLUSTER_SCHED_POLICY: 'rr' }),
);

test('each of the seven steps begins with a whole program, and no listing is left out of the test', () => {
  expect(steps.map(({ blocks }) => blocks[0].title)).toEqual(Array(7).fill('server.mjs'));
  expect(steps.flatMap(({ blocks }) => blocks)).toHaveLength(tutorial.match(/^```(?!sh\n)\w/gm).length);
});

test('the reader installs the tarball of this version, and the SQLite driver that these tests use', () => {
  const [major] = /\d+/.exec(manifest.devDependencies['@photostructure/sqlite']);
  expect(tutorial.match(/(?<=^npm install ).*/gm)).toEqual([
    `/path/to/checkout/remuda-${manifest.version}.tgz`,
    `@photostructure/sqlite@${major}`,
  ]);
});
