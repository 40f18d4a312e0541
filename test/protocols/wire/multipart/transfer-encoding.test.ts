import fc from 'fast-check';
import { expect, test } from 'vitest';
import { transferDecoder } from '../../../../protocols/wire/multipart/transfer-encoding.js';

/** The decoded bytes in hex, or undefined if the text is refused. */
function decode(encoding, text, size) {
  const decoder = transferDecoder(encoding);
  const pieces = [];
  for (let at = 0; at < text.length; at += size)
    pieces.push(decoder.decode(Buffer.from(text.slice(at, at + size)), false));
  pieces.push(decoder.decode(Buffer.alloc(0), true));
  return pieces.includes(undefined) ? undefined : Buffer.concat(pieces).toString('hex');
}

const ENCODERS = {
  base64: (bytes) => bytes.toString('base64').replace(/.{7}/g, '$&\r\n'),
  'quoted-printable': (bytes) => bytes.toString('hex').replace(/../g, '=$&').replace(/.{9}/g, '$&=\r\n'),
};
const sizes = fc.integer({ min: 1, max: 9 });

test.each(Object.keys(ENCODERS))('%s gives back the bytes, however it is split', (encoding) => {
  fc.assert(
    fc.property(fc.array(fc.uint8Array(), { maxLength: 3 }), sizes, (chunks, size) => {
      const text = chunks.map((chunk) => ENCODERS[encoding](Buffer.from(chunk))).join('');
      expect(decode(encoding, text, size)).toBe(Buffer.concat(chunks).toString('hex'));
    }),
  );
});

test.each(Object.keys(ENCODERS))('what %s makes of any text does not depend on how it is split', (encoding) => {
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...'=4A\r\n !'), maxLength: 16 }), sizes, (text, size) => {
      expect(decode(encoding, text, size)).toBe(decode(encoding, text, Infinity));
    }),
    { numRuns: 2000 },
  );
});
