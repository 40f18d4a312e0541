/** One series of a metric. */
export interface Sample {
  /** Set for the buckets, sum and count of a histogram, and for the sum and count of a summary. */
  readonly metricName?: string | undefined;
  readonly labels: Readonly<Record<string, unknown>>;
  /** A string between programs, because JSON has no NaN or Infinity. */
  readonly value: number | string;
}

/** A metric as prom-client's `getMetricsAsJSON` gives it. */
export interface Metric {
  readonly name: string;
  readonly help: string;
  readonly type: string;
  /** How the values of several programs combine. Default: `sum`. */
  readonly aggregator?: string | undefined;
  readonly values: readonly Sample[];
}

/** Every metric of one registry at one time. */
export type Snapshot = readonly Metric[];

/** The metrics of every worker. */
export interface Gathered {
  /** One for each worker, the newest first, and then the totals of the workers that have ended. */
  readonly snapshots: readonly Snapshot[];
  readonly answered: number;
  /** How many workers did not answer. Their latest snapshots stand in for them. */
  readonly silent: number;
}

const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);
const average = (values: number[]) => sum(values) / values.length;

const AGGREGATORS: Readonly<Record<string, (values: number[]) => number>> = {
  sum,
  average,
  first: (values) => values[0] as number,
  min: (values) => Math.min(...values),
  max: (values) => Math.max(...values),
};

/**
 * Combines snapshots by each metric's `aggregator`. Two releases may give one name different types or buckets, which
 * cannot be added up. The earliest snapshot that has the name then decides, and those that differ are left out.
 */
export function merge(snapshots: readonly Snapshot[]): Metric[] {
  return groupBy(snapshots.flat(), ({ name }) => name).flatMap((metrics) => {
    const [first] = metrics;
    const { aggregator = 'sum', type } = first;
    if (aggregator === 'omit') return [];
    const filled = metrics.filter((metric) => metric.type === type && metric.values.length > 0);
    const buckets = filled.map(bucketsOf);
    const samples = filled.flatMap(({ values }, index) => (buckets[index] === buckets[0] ? values : []));
    const values = groupBy(samples, seriesOf).map((series) => {
      const [{ metricName, labels }] = series;
      const isQuantile = type === 'summary' && metricName === undefined;
      const combine = isQuantile && aggregator === 'sum' ? average : (AGGREGATORS[aggregator] ?? sum);
      return { metricName, labels, value: combine(series.map(({ value }) => Number(value))) };
    });
    return { ...first, values };
  });
}

/** The part of a snapshot that must still be counted after its program has ended, so that no total falls. */
export function totalsOf(snapshot: Snapshot): Metric[] {
  return snapshot
    .filter(({ type, aggregator = 'sum' }) => type !== 'gauge' && aggregator === 'sum')
    .map((metric) =>
      metric.type === 'summary' ? { ...metric, values: metric.values.filter(({ metricName }) => metricName) } : metric,
    );
}

/** Keeps the first `limit` label sets of a metric, each with all its buckets. */
export function truncate(metric: Metric, limit: number): Metric {
  const labelSets = groupBy(metric.values, ({ labels: { le: _le, ...labels } }) => seriesOf({ labels }));
  return labelSets.length <= limit ? metric : { ...metric, values: labelSets.slice(0, limit).flat() };
}

/** Prepares a snapshot for the IPC channel. */
export function encode(snapshot: Snapshot): Snapshot {
  return snapshot.map(({ name, help, type, aggregator, values }) => ({
    name,
    help,
    type,
    aggregator,
    values: values.map(({ metricName, labels, value }) => ({ metricName, labels, value: String(value) })),
  }));
}

function bucketsOf({ type, values }: Metric): string {
  return type === 'histogram' ? [...new Set(values.flatMap(({ labels }) => labels.le ?? []))].join() : '';
}

function seriesOf({ metricName, labels }: Omit<Sample, 'value'>): string {
  const names = Object.keys(labels).sort();
  return JSON.stringify([metricName, names, names.map((name) => String(labels[name]))]);
}

function groupBy<T>(items: readonly T[], keyOf: (item: T) => string): [T, ...T[]][] {
  const groups = new Map<string, [T, ...T[]]>();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.get(key)?.push(item) === undefined) groups.set(key, [item]);
  }
  return [...groups.values()];
}
