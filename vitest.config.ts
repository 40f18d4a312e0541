import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import manifest from './package.json' with { type: 'json' };

// Tests import the package by name, and get its source. The programs that they start get the build.
const alias = Object.entries(manifest.exports).flatMap(([path, target]) =>
  typeof target === 'string'
    ? []
    : {
        find: new RegExp(`^remuda${path.slice(1)}$`),
        replacement: fileURLToPath(new URL(target.types.replace('dist/', '').replace('.d.ts', '.ts'), import.meta.url)),
      },
);

const shared = { setupFiles: ['test/support/setup.ts'], testTimeout: 60_000, hookTimeout: 120_000 };

const SLOW = 'test/**/*.slow.test.ts';

export default defineConfig({
  resolve: { alias },
  test: {
    // Tests spend much of their time waiting for sockets and programs, so there is one worker more than there are cores.
    maxWorkers: availableParallelism() + 1,
    projects: [
      {
        extends: true,
        test: {
          ...shared,
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/interop', 'test/vectors', SLOW],
          // A worker loads the source once for all its files. The setup checks that each test leaves nothing behind.
          isolate: false,
        },
      },
      { extends: true, test: { ...shared, name: 'slow', include: [SLOW] } },
      {
        extends: true,
        test: { ...shared, name: 'interop', include: ['test/interop/**/*.test.ts'], fileParallelism: false },
      },
      { extends: true, test: { name: 'vectors', include: ['test/vectors/*.test.ts'] } },
    ],
  },
});
