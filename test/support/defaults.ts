// Reads the defaults that prose states, in the manual's tables and in doc comments.

const UNITS = { bytes: 1, KiB: 1024, MiB: 1024 * 1024 };

const numberOf = (digits) => Number(digits.replaceAll(',', ''));

/** The value that a text such as `8 MiB` stands for, or `undefined` if it is not a literal. */
export function literalOf(text) {
  const [, digits, unit = 'bytes'] = /^(\d[\d,.]*)(?: (bytes|KiB|MiB))?$/.exec(text) ?? [];
  if (digits) return numberOf(digits) * UNITS[unit];
  const [, count, seconds] = /^([\d,]+) in (\d+) s$/.exec(text) ?? [];
  if (count) return { count: numberOf(count), period: seconds * 1000 };
  const [, json] = /^`?(true|false|\d+|'[^']*'|\[.*\])`?$/.exec(text) ?? [];
  return json && JSON.parse(json.replaceAll("'", '"'));
}

const cellsOf = (line) =>
  line
    .split(/(?<!\\)\|/)
    .slice(1, -1)
    .map((cell) => cell.trim());

/**
 * Each option in a table that has a column "Default". `parent` comes from a heading such as "Option of `tls`", and `of`
 * holds the pages that a column "Of" links to.
 */
export function tabledDefaults(page) {
  return [...page.matchAll(/(?:^\|.*\n)+/gm)].flatMap(({ 0: table, index }) => {
    const [head, , ...rows] = table.trim().split('\n').map(cellsOf);
    if (!head.includes('Default')) return [];
    const heading = [...page.slice(0, index).matchAll(/^#+ (.*)/gm)].at(-1)[1];
    const parent = / of `(\w+)`/.exec(head[0])?.[1];
    return rows.flatMap((cells) => {
      // The flags of a command are not options of the package.
      if (cells[0].startsWith('`--')) return [];
      const of = cells[head.indexOf('Of')]?.match(/[\w-]+(?=\.md)/g);
      const names = cells[0].match(/(?<=(?:^| )`)[\w.]+/g) ?? [cells[0]];
      return names.map((name) => ({ name, parent, heading, of, text: cells[head.indexOf('Default')] }));
    });
  });
}

/** Each property whose doc comment says `Default: …`, with the names of the properties beside it. */
export function commentedDefaults(source) {
  const property = /^( +)\/\*\*((?:(?!\*\/).)*)\*\/\n +(?:readonly )?(\w+)\??:/gms;
  return [...source.matchAll(property)].flatMap(({ 1: indent, 2: comment, 3: name, index }) => {
    const [, text] = /Default: (.*?)(?:[.,;:](?: |$)| \(| for | over )/.exec(unwrap(comment)) ?? [];
    if (text === undefined) return [];
    const [, list] = /Default: (`\[.*?\]`)/.exec(unwrap(comment)) ?? [];
    const blocks = source.matchAll(new RegExp(`(?:^(?:${indent}.*)?\\n)+`, 'gm'));
    const [block] = [...blocks].findLast((match) => match.index <= index);
    const siblings = block.match(new RegExp(`(?<=^${indent}(?:readonly )?)\\w+(?=\\??[:(])`, 'gm'));
    return { name, siblings, text: list ?? text };
  });
}

const unwrap = (comment) => comment.replace(/\s*\n\s*\*?\s*/g, ' ');
