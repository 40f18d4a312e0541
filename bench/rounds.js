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

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Prints each contender's median, and the median and range of its ratio to `peer` within a round. */
export function printTable(title, unit, samples, peer) {
  console.log(`\n${title}\n\n| | ${unit} | × ${peer} | range |\n|---|--:|--:|--:|`);
  for (const [name, values] of samples) {
    const ratios = values.map((value, round) => value / samples.get(peer)[round]);
    const range = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
    const figure = Math.round(median(values)).toLocaleString('en');
    console.log(`| ${name} | ${figure} | ${median(ratios).toFixed(2)} | ${name === peer ? '' : range} |`);
  }
}
