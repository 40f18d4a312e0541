/** Measures each contender once a round, in an order that rotates, so that the machine's moods fall on all alike. */
export async function interleave(contenders, rounds, measure) {
  const samples = new Map(contenders.map((contender) => [contender.name, []]));
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < contenders.length; turn++) {
      const contender = contenders[(round + turn) % contenders.length];
      samples.get(contender.name).push(await measure(contender));
    }
  }
  return samples;
}

/** The value that `share` of the values lie below, interpolated between its two neighbours. */
export function quantile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  const place = (sorted.length - 1) * share;
  const [below, above] = [sorted[Math.floor(place)], sorted[Math.ceil(place)]];
  return below + (above - below) * (place % 1);
}

export function median(values) {
  return quantile(values, 0.5);
}

/** `change` is a function of a sample, or the name of one of its fields. */
export function mapSamples(samples, change) {
  const apply = typeof change === 'function' ? change : (sample) => sample[change];
  return new Map([...samples].map(([name, values]) => [name, values.map(apply)]));
}

/** Two cells: the median and the quartiles of the ratio of each sample of `name` to the one of `peer` beside it. */
export function describeRatio(samples, name, peer) {
  const ratios = samples.get(name).map((value, round) => value / samples.get(peer)[round]);
  const range = [0.25, 0.75].map((share) => quantile(ratios, share).toFixed(2)).join(' to ');
  return `${median(ratios).toFixed(2)} | ${name === peer ? '' : range}`;
}

/** Prints each contender's median, and its ratio to `peer`. */
export function printTable(title, unit, samples, peer) {
  console.log(`\n${title}\n\n| | ${unit} | × ${peer} | quartiles |\n|---|--:|--:|--:|`);
  for (const [name, values] of samples) {
    console.log(
      `| ${name} | ${Math.round(median(values)).toLocaleString('en')} | ${describeRatio(samples, name, peer)} |`,
    );
  }
}
