import fc from 'fast-check';
import { expect, test } from 'vitest';
import { adding, has, members, removing } from '../../../runtime/process/small-set.js';

test('a set is an ordered set, through every change of its shape', () => {
  const things = Array.from({ length: 6 }, (_, id) => ({ id }));
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.boolean(), fc.constantFrom(...things)), { size: 'medium' }), (steps) => {
      const model = new Set();
      steps.reduce((before, [isAdded, thing]) => {
        const set = (isAdded ? adding : removing)(before, thing);
        model[isAdded ? 'add' : 'delete'](thing);
        expect([members(set), has(set, thing), set === undefined]).toEqual([[...model], isAdded, model.size === 0]);
        return set;
      }, undefined);
    }),
  );
});
