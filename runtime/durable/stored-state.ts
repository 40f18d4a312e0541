import type { KeyAddress } from '../distribution/keyed/request.js';
import { DurableError } from '../errors.js';
import { decodeKey } from '../groups/key.js';
import { describeError } from '../process/exit-reason.js';
import { decode, encode } from './codec.js';
import type { DurableSettings } from './settings.js';
import type { ActorRow } from './stores/backend.js';

/** Decodes something that the store holds for an actor. */
export function readStored(text: string, what: string, address: KeyAddress): unknown {
  try {
    return decode(text);
  } catch (cause) {
    // The parser's message is left out, because it quotes the text.
    throw new DurableError('UNREADABLE', `The stored ${what} of ${address} is damaged`, { cause });
  }
}

/** The encoded state of a row, at the version of this code. Throws `NEWER_STATE` or `UNREADABLE`. */
export function currentState(row: ActorRow, address: KeyAddress, settings: DurableSettings): string | undefined {
  const { state, stateVersion: from } = row;
  const { version, migrate } = settings;
  if (state === undefined) return undefined;
  const versions = `The state of ${address} has version ${from}, and this program has version ${version}`;
  if (from > version) throw new DurableError('NEWER_STATE', `${versions}; run the later release`);
  const value = readStored(state, 'state', address);
  if (from === version) return state;
  if (migrate === undefined) throw new DurableError('UNREADABLE', `${versions}; give durableActors a migrate function`);
  try {
    const migrated = migrate(value, from, decodeKey(address.id));
    if (migrated === undefined && value !== undefined) throw new TypeError('It returned nothing');
    return encode(migrated, 'state', settings.maxSize);
  } catch (cause) {
    throw new DurableError('UNREADABLE', `${versions}, but migrate failed: ${describeError(cause)}`, { cause });
  }
}

/** The encoded state of a key that has none stored. */
export function initialState(address: KeyAddress, { initial, maxSize }: DurableSettings): string {
  return encode(initial(decodeKey(address.id)), 'state', maxSize);
}
