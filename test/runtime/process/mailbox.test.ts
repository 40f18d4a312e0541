import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Mailbox, NOTHING } from '../../../runtime/process/mailbox.js';

const MATCHES = [2, 3, 5, 7, 11, 97].map((divisor) => (n) => n % divisor === 0);

test('a mailbox behaves as a plain array searched from the front', () => {
  const step = fc.tuple(
    fc.constantFrom('push', 'flood', 'shift', 'search', 'search', 'resume', 'remove'),
    fc.nat(1000),
  );
  fc.assert(
    fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
      const mailbox = new Mailbox();
      const model = [];
      const take = (match) => (model.some(match) ? model.splice(model.findIndex(match), 1)[0] : NOTHING);
      let unfinished: unknown;
      let isCached = false;
      for (const [action, n] of steps) {
        const match = MATCHES[n % MATCHES.length];
        if (action === 'push' || action === 'flood') {
          for (const value of action === 'push' ? [n] : Array(n % 100).fill(1)) {
            mailbox.push(value);
            model.push(value);
          }
        }
        if (action === 'shift') expect(mailbox.shift()).toBe(take(() => true));
        if (action === 'remove') expect(mailbox.remove(match)).toBe(take(match));
        if (action === 'search' || (action === 'resume' && unfinished)) {
          const used = action === 'search' ? match : unfinished;
          if (action === 'search') isCached = n > 500;
          const found = action === 'search' ? mailbox.search(used, isCached) : mailbox.resumeSearch(used, isCached);
          expect(found).toBe(take(used));
          unfinished = found === NOTHING ? used : undefined;
        }
        expect(mailbox.size).toBe(model.length);
      }
    }),
  );
});
