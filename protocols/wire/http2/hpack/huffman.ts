import { HUFFMAN_CODES } from './tables.js';

const END_OF_STRING = 256;
const BITS = Uint8Array.from(HUFFMAN_CODES, ([bits]) => bits);
const CODES = Uint32Array.from(HUFFMAN_CODES, ([, code]) => code);

// A decoder step packs the next state in its low byte, the decoded byte in its second byte, and these flags above.
const YIELDS = 1 << 16;
const MAY_END = 1 << 17;
const FAILS = 1 << 18;

/** The decoder takes four bits at a time. Its states are the inner nodes of the code's tree. */
let steps: Uint32Array | undefined;
const scratch = Buffer.allocUnsafeSlow(4096);

/** The number of bytes that Latin-1 `text` takes when coded. */
export function huffmanLength(text: string): number {
  let bits = 7;
  for (let index = 0; index < text.length; index++) bits += BITS[text.charCodeAt(index)] as number;
  return bits >>> 3;
}

/** Returns the offset after the coded text. */
export function huffmanEncode(text: string, target: Buffer, start: number): number {
  let offset = start;
  let partial = 0;
  let held = 0;
  for (let index = 0; index < text.length; index++) {
    const byte = text.charCodeAt(index);
    const code = CODES[byte] as number;
    let left = BITS[byte] as number;
    while (held + left >= 8) {
      left -= 8 - held;
      target[offset++] = (partial << (8 - held)) | (code >>> left);
      partial = 0;
      held = 0;
    }
    partial = (partial << left) | (code & ((1 << left) - 1));
    held += left;
  }
  if (held > 0) target[offset++] = (partial << (8 - held)) | (0xff >>> held);
  return offset;
}

/** Returns undefined if the input contains the EOS symbol, or if its padding is not a prefix of EOS (RFC 7541 §5.2). */
export function huffmanDecode(source: Buffer, start: number, end: number): string | undefined {
  // The shortest code has five bits.
  const most = Math.ceil((end - start) * 1.6);
  const target = most <= scratch.length ? scratch : Buffer.allocUnsafe(most);
  let length = 0;
  let step = MAY_END;
  let flags = 0;
  steps ??= buildSteps();
  const table = steps;
  for (let offset = start; offset < end; offset++) {
    const byte = source[offset] as number;
    const half = table[((step & 0xff) << 4) | (byte >>> 4)] as number;
    if (half & YIELDS) target[length++] = half >>> 8;
    step = table[((half & 0xff) << 4) | (byte & 0xf)] as number;
    if (step & YIELDS) target[length++] = step >>> 8;
    flags |= half | step;
  }
  return flags & FAILS || !(step & MAY_END) ? undefined : target.toString('latin1', 0, length);
}

/** Returns two children per inner node. A child is another node's number, or the bitwise complement of a symbol. */
function buildTree(): number[] {
  const children = [0, 0];
  for (const [symbol, [bits, code]] of HUFFMAN_CODES.entries()) {
    let node = 0;
    for (let bit = bits - 1; bit > 0; bit--) {
      const branch = node * 2 + ((code >>> bit) & 1);
      if (children[branch] === 0) children[branch] = children.push(0, 0) / 2 - 1;
      node = children[branch] as number;
    }
    children[node * 2 + (code & 1)] = ~symbol;
  }
  return children;
}

function buildSteps(): Uint32Array {
  const children = buildTree();
  const padding = [0];
  while (padding.length < 8) padding.push(children[(padding.at(-1) as number) * 2 + 1] as number);

  return Uint32Array.from({ length: (children.length / 2) * 16 }, (_, index) => {
    let node = index >>> 4;
    let step = 0;
    for (let bit = 3; bit >= 0; bit--) {
      node = children[node * 2 + ((index >>> bit) & 1)] as number;
      if (node >= 0) continue;
      step |= ~node === END_OF_STRING ? FAILS : YIELDS | (~node << 8);
      node = 0;
    }
    return step | node | (padding.includes(node) ? MAY_END : 0);
  });
}
