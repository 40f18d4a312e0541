import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import manifest from './package.json' with { type: 'json' };

// Tests import the package by name, and get its source. The programs that they start get the build.
const alias = Object.entries(manifest.exports).flatMap(([path, target]) =>
  typeof target === 'string'
    ? []
    : {
        find: new RegExp(`^remuda${path.slice(1)}$`),
        replacement: fileURLToPath(new URL(target.default.replace('dist/', '').replace(/js$/, 'ts'), import.meta.url)),
      },
);

const shared = { setupFiles: ['test/support/setup.ts'], testTimeout: 60_000, hookTimeout: 120_000 };

export default defineConfig({
  resolve: { alias },
  test: {
    projects: [
      {
        extends: true,
        test: { ...shared, name: 'unit', include: ['test/**/*.test.ts'], exclude: ['test/interop', 'test/vectors'] },
      },
      { extends: true, test: { ...shared, name: 'interop', include: ['test/interop/**/*.test.ts'] } },
      { extends: true, test: { name: 'vectors', include: ['test/vectors/*.test.ts'] } },
    ],
  },
});
