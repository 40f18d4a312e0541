import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** The memory that the program holds after a full collection, as JSON. */
export function reportMemory() {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  for (let round = 0; round < 3; round++) collect();
  return JSON.stringify({ ...process.memoryUsage(), peak: process.resourceUsage().maxRSS });
}
