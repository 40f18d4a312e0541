import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ByteQueue } from '../../../transports/socket/byte-queue.js';

test('bytes come out as they went in, however they are pushed and taken', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(3), fc.nat(2500)), { maxLength: 60, size: 'max' }), (steps) => {
      const queue = new ByteQueue();
      let model = Buffer.alloc(0);
      const taken = [];
      for (const [index, [action, length]] of steps.entries()) {
        if (action > 0) {
          const bytes = Buffer.alloc(length, `${index},`);
          queue.push(bytes);
          model = Buffer.concat([model, bytes]);
        } else {
          taken.push([queue.take(length), model.subarray(0, length)]);
          model = model.subarray(length);
        }
        expect(queue.size).toBe(model.length);
      }
      // Compared last, to show that later pushes do not write over what was taken.
      for (const [got, wanted] of [...taken, [queue.take(), model]]) expect(got.equals(wanted)).toBe(true);
    }),
  );
});
