import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { FileCache } from '../../../../../protocols/server/handlers/files/file-cache.js';

const NOW = 1e12;
const snapshotOf = (size) => ({ takenAt: NOW, stats: { size, ctimeMs: 0, mtimeMs: 0, ino: 1, dev: 1 } });

test('the cache keeps as many of the newest files as fit in 1,024 entries and 16 MiB', () => {
  const now = vi.spyOn(Date, 'now').mockReturnValue(NOW);
  onTestFinished(() => now.mockRestore());
  const check = (size, count) => {
    const cache = new FileCache();
    const paths = Array.from({ length: count }, (_, n) => `/${n}`);
    // Each is added twice, as by two batches that overlap, and must be counted once.
    for (const path of paths.flatMap((each) => [each, each])) cache.add(path, snapshotOf(size));
    const kept = paths.filter((path) => cache.get(path, snapshotOf(size).stats));
    expect(kept).toEqual(paths.slice(-Math.min(1024, Math.floor(2 ** 24 / size))));
  };
  const examples = [
    [0, 1100],
    [256 * 1024, 65],
  ];
  fc.assert(fc.property(fc.nat(256 * 1024), fc.nat(1200), check), { numRuns: 12, examples });
});
