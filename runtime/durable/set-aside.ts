import { KeyAddress } from '../distribution/keyed/request.js';
import { OptionsError } from '../errors.js';
import { decodeKey } from '../groups/key.js';
import { decode } from './codec.js';
import { CALL_TIMEOUT, type Services } from './reference.js';
import type { DISCARD, RETRY } from './settings.js';
import type { SetAsideJob } from './types.js';

/** Few, because each job's arguments can be large. */
const PAGE_LENGTH = 50;

export async function* listSetAside({
  settings: { store, type },
}: Services): AsyncGenerator<SetAsideJob<unknown>, void> {
  for (let after: number | undefined = 0; after !== undefined; ) {
    const from: number = after;
    const rows = await store.use((backend) => backend.setAside(type, from, PAGE_LENGTH));
    for (const { id, key, timer, name, args, attempts, error = '' } of rows) {
      const kind = timer === undefined ? 'send' : 'timer';
      yield {
        id,
        key: decodeKey(key),
        kind,
        name,
        args: readable(args) as unknown[],
        attempts,
        error: String(readable(error) ?? error),
      };
    }
    after = rows[PAGE_LENGTH - 1]?.id;
  }
}

/** The job's own actor makes the change, so that it is ordered with the actor's turns. */
export async function changeSetAside(
  services: Services,
  name: typeof RETRY | typeof DISCARD,
  id: number,
): Promise<boolean> {
  const {
    settings: { store, type },
    regions,
    caller,
  } = services;
  if (!Number.isSafeInteger(id)) throw new OptionsError('Give the id of a job from setAside(), which is a number');
  const [job] = await store.use((backend) => backend.setAside(type, id - 1, 1));
  if (job?.id !== id) return false;
  const address = new KeyAddress(regions.settings, decodeKey(job.key));
  return (await caller.call({ address, name, args: [job.timer ?? id], id: undefined, timeout: CALL_TIMEOUT })) === true;
}

/** Damaged arguments may be the reason that the job was set aside, and it must still be listed. */
function readable(text: string): unknown {
  try {
    return decode(text);
  } catch {
    return undefined;
  }
}
