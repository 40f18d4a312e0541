import { Counter, Gauge, Histogram, Registry, Summary } from 'prom-client';
import { expect, test } from 'vitest';
import { encode, merge, totalsOf, truncate } from '../../../../../runtime/distribution/cluster/metrics/snapshot.js';

/** A registry with one metric, as it arrives from another program. */
async function snapshot(Kind, options, use) {
  const registry = new Registry();
  use(new Kind({ name: 'm', help: 'm', registers: [registry], ...options }));
  return JSON.parse(JSON.stringify(encode(await registry.getMetricsAsJSON())));
}

const valuesOf = (snapshots) => merge(snapshots).flatMap(({ values }) => values.map(({ value }) => value));

test.each([
  ['sum', [8]],
  ['average', [4]],
  ['min', [3]],
  ['max', [5]],
  ['first', [5]],
  ['omit', []],
])('gauges combine by the aggregator %s', async (aggregator, expected) => {
  const gauge = (value) => snapshot(Gauge, { aggregator }, (metric) => metric.set(value));
  expect(valuesOf([await gauge(5), await gauge(3)])).toEqual(expected);
});

test('a value that JSON lacks survives the channel', async () => {
  expect(valuesOf([await snapshot(Gauge, {}, (gauge) => gauge.set(Infinity))])).toEqual([Infinity]);
});

test('series match whatever the order of their labels', async () => {
  const counter = (labels) => snapshot(Counter, { labelNames: ['a', 'b'] }, (metric) => metric.inc(labels));
  const all = [await counter({ a: 1, b: 2 }), await counter({ b: '2', a: '1' }), await counter({ a: 2, b: 1 })];
  expect(valuesOf(all)).toEqual([2, 1]);
});

test('histograms add up only if they have the same buckets', async () => {
  const histogram = (buckets) => snapshot(Histogram, { buckets }, (metric) => metric.observe(2));
  expect(valuesOf([await histogram([1, 3]), await histogram([1, 5]), await histogram([1, 3])])).toEqual([
    0, 2, 2, 4, 2,
  ]);
});

test("a summary's quantiles are averaged, and only its sum and count outlive a worker", async () => {
  const summary = (value) => snapshot(Summary, { percentiles: [0.5] }, (metric) => metric.observe(value));
  expect(valuesOf([await summary(2), await summary(4), totalsOf(await summary(100))])).toEqual([3, 106, 3]);
  expect(totalsOf(await snapshot(Gauge, {}, (gauge) => gauge.set(1)))).toEqual([]);
});

test('a truncated histogram keeps whole label sets', async () => {
  const [metric] = await snapshot(Histogram, { buckets: [1], labelNames: ['a'] }, (histogram) => {
    for (const a of ['x', 'y', 'z']) histogram.observe({ a }, 1);
  });
  expect(
    truncate(metric, 2)
      .values.map(({ labels }) => labels.a)
      .join(''),
  ).toBe('xxxxyyyy');
});
