// HPACK_VECTORS names a folder of stories in the format of http2jp/hpack-test-case. Each story is one context.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Decoder } from '../../protocols/wire/http2/hpack/decoder.js';
import { Encoder } from '../../protocols/wire/http2/hpack/encoder.js';
import { decode, encode } from '../protocols/wire/http2/harness.js';

const folder = process.env.HPACK_VECTORS;
if (!folder) throw new Error('Set HPACK_VECTORS to a folder of stories from http2jp/hpack-test-case');
const stories = readdirSync(folder, { recursive: true }).filter((file) => /story_\d+\.json$/.test(file));

test.each(stories)('%s decodes, and its headers survive a round trip', (story) => {
  const { cases } = JSON.parse(readFileSync(join(folder, story), 'utf8'));
  const [theirs, encoder, ours] = [new Decoder(), new Encoder(), new Decoder()];
  expect(cases).not.toEqual([]);
  for (const { wire, headers, header_table_size: size } of cases) {
    const pairs = headers.flatMap(Object.entries);
    // Some stories write null where the size does not change.
    if (typeof size === 'number') {
      theirs.setLimit(size);
      ours.setLimit(size);
      encoder.resize(size);
    }
    expect(decode(Buffer.from(wire, 'hex'), theirs)).toEqual(pairs);
    expect(decode(encode(encoder, pairs), ours)).toEqual(pairs);
  }
});
