// Every test also checks that it leaves no process behind, and logs nothing that it did not expect.
import fc from 'fast-check';
import { setLogger } from 'remuda';
import { beforeEach, expect } from 'vitest';
import { liveProcesses } from '../../runtime/process/table.js';
import { logger, takeLogs } from './logs.js';

fc.configureGlobal({ seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 200) });
setLogger(logger);

beforeEach(({ onTestFinished }) => {
  // Registered first, so it runs after the test's own clean-ups.
  onTestFinished(async () => {
    try {
      await expect.poll(() => liveProcesses().map(String), { interval: 1, timeout: 5000 }).toEqual([]);
      expect(takeLogs()).toEqual([]);
    } finally {
      for (const process of liveProcesses()) process.kill();
      takeLogs();
    }
  });
});
