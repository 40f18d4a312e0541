import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodeEvent } from '../../../../protocols/wire/sse/encode.js';

test('every field is written, and the event ends with an empty line', () => {
  expect(encodeEvent({ comment: 'hi', event: 'tick', id: 7, retry: 100, data: 'a\nb' })).toBe(
    ': hi\nevent: tick\nid: 7\nretry: 100\ndata: a\ndata: b\n\n',
  );
});

test('no data can end its event or add a field', () => {
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom('\r', '\n', ' ', 'id:', 'a', '$&') }), (data) => {
      const lines = encodeEvent({ data }).split(/\r\n|\r|\n/);
      expect(lines.splice(-2)).toEqual(['', '']);
      expect(lines.map((line) => /^data: (.*)$/.exec(line)[1]).join('\n')).toBe(data.replace(/\r\n?/g, '\n'));
    }),
  );
});

test.each([{ event: 'a\nb' }, { id: 'a\0' }, { retry: 1.5 }, { data: {} }, { type: 'x' }, 'text'])(
  '%j is refused',
  (event) => {
    expect(() => encodeEvent(event)).toThrow(expect.objectContaining({ code: 'INVALID_EVENT' }));
  },
);
