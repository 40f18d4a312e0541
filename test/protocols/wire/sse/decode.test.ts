import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EventDecoder } from '../../../../protocols/wire/sse/decode.js';
import { encodeEvent } from '../../../../protocols/wire/sse/encode.js';

function decode(text, step = Infinity, decoder = new EventDecoder(1000)) {
  const [bytes, events] = [Buffer.from(text), []];
  for (let at = 0; at < bytes.length; at += step) events.push(...decoder.read(bytes.subarray(at, at + step)));
  return events;
}

test('a mark, comments, bare names and every line ending are read as the standard says', () => {
  const decoder = new EventDecoder(1000);
  expect(
    decode(
      '\ufeffdata\r\r: note\nid: 1\r\nretry: 5\nretry: x\ndata:  a\ndata:b\n\nid: \0\nevent: e\n\ndata: c\n\ndata: d',
      1,
      decoder,
    ),
  ).toEqual([
    { event: 'message', id: '', data: '' },
    { event: 'message', id: '1', data: ' a\nb' },
    { event: 'message', id: '1', data: 'c' },
  ]);
  expect(decoder.retry).toBe(5);
});

test('what is encoded is decoded, however it is split and whatever ends its lines', () => {
  const texts = fc.array(fc.string({ unit: fc.constantFrom('a', ' ', ':', '\n', 'é', '𝄞', 'data') }));
  fc.assert(
    fc.property(texts, fc.integer({ min: 1, max: 9 }), fc.constantFrom('\n', '\r', '\r\n'), (all, step, ending) => {
      const stream = all.map((data) => encodeEvent({ data }).replaceAll('\n', ending)).join('');
      expect(decode(stream, step).map(({ data }) => data)).toEqual(all);
    }),
  );
});
