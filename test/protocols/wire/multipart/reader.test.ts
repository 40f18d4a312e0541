import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Fault } from '../../../../protocols/wire/http/fault.js';
import { MultipartReader } from '../../../../protocols/wire/multipart/reader.js';

/** The parts of a text that arrives `step` bytes at a time, and then how it ended. */
function read(text, step) {
  const [reader, bytes, parts] = [new MultipartReader('bb', 100), Buffer.from(text, 'latin1'), []];
  try {
    for (let at = 0; at < bytes.length; at += step) {
      reader.receive(bytes.subarray(at, at + step));
      for (let event = reader.next(); event !== undefined; event = reader.next()) {
        if (event.type === 'end') return [parts, 'end'];
        if (event.type === 'part') parts.push({ name: event.headers.name, body: '' });
        else parts.at(-1).body += event.data.toString('latin1');
      }
    }
    return [parts, reader.truncationFault.code];
  } catch (fault) {
    if (fault instanceof Fault) return [parts, fault.code];
    throw fault;
  }
}

const noise = fc.string({ unit: fc.constantFrom('\r', '\n', '\r\n', '-', '--', 'b', '\r\n--b', ' ', '\xff', 'a:') });
const step = fc.integer({ min: 1, max: 12 });

test('bodies that come close to the boundary are read whole, however they are split', () => {
  const part = fc.record({ name: fc.stringMatching(/^[a-z]*$/), body: noise.filter((text) => !text.includes('--bb')) });
  fc.assert(
    fc.property(fc.array(part), step, (parts, size) => {
      const text = parts.map(({ name, body }) => `--bb\r\nName: ${name}\r\n\r\n${body}\r\n`).join('');
      expect(read(`${text}--bb--`, size)).toEqual([parts, 'end']);
    }),
  );
});

test('any input gives parts or a fault, and the same however it is split', () => {
  const pieces = fc.array(fc.oneof(noise, fc.constantFrom('\r\n--bb', '\r\n--bb\r\n\r\n', 'x'.repeat(60))));
  fc.assert(
    fc.property(pieces, step, (all, size) => {
      expect(read(all.join(''), size)).toEqual(read(all.join(''), 1 << 20));
    }),
    { numRuns: 1000 },
  );
});
