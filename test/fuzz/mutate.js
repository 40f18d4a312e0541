/** Joins buffers, lists of bytes, and text that is a byte to a character. */
export const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part, 'latin1')));

/** What parsers branch on. */
const TOKENS = [
  ...'\0\t\n\r "%&\'*+,-./:;=?[\\]09aF\x7f\x80\xc3\xff',
  ...['\r\n', '\r\n\r\n', '--', '%2e', '%00', '\xef\xbb\xbf', '\xff\xff\xff\xff', '\0\0\0\0', '\x7f\xff\xff\xff'],
  ...['__proto__', 'constructor', 'chunked', '-1', '1e9', '9007199254740993', 'ffffffffffffffffff'],
];

/** Each gives what replaces a span of the input. */
const EDITS = [
  () => '',
  (random, span) => bytes(random.pick(TOKENS), span),
  (random) => random.pick(TOKENS),
  (random, span) => random.bytes(span.length),
  (random, span) => span.map((byte, index) => (index === 0 ? byte ^ (1 << random.below(8)) : byte)),
  (random, span) => span.map((byte, index) => (index === 0 ? byte + random.pick([1, -1]) : byte)),
  (random, span) => bytes(...random.some(2, 5, () => span)),
  (random, _span, input) => input.subarray(random.below(input.length)).subarray(0, random.below(40)),
];

export function spanOf(random, input) {
  const from = random.below(input.length + 1);
  return [from, Math.min(from + random.pick([1, 1, 1, 2, 4, 1 + random.below(40)]), input.length)];
}

/** The input with up to four edits, or with none. */
export function mutate(random, original) {
  let input = original;
  for (let edits = random.below(5); edits > 0; edits--) {
    const [from, to] = spanOf(random, input);
    input = bytes(
      input.subarray(0, from),
      random.pick(EDITS)(random, input.subarray(from, to), input),
      input.subarray(to),
    );
  }
  return input;
}

/** Copies of the input's pieces, since a parser may work on them in place. */
export function split(input, sizeOfNext) {
  const copy = Buffer.from(input);
  const pieces = [];
  for (let at = 0; at < copy.length; at += pieces.at(-1).length) pieces.push(copy.subarray(at, at + sizeOfNext()));
  return pieces;
}
