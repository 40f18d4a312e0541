import { StoreError } from '../../../errors.js';

/** What an SQLSTATE means for the store, by its first characters. The first match counts. */
const MEANINGS: readonly (readonly [RegExp, StoreError['code'], advice?: string])[] = [
  [/^53100/, 'STORE_FULL', 'free some space on its disk'],
  // A connection, a read-only session, a deadlock, a lack of resources, a lock, and a timeout or a shutdown.
  [/^(08|25006|40|53|55P03|57)/, 'STORE_UNAVAILABLE'],
  // A missing schema, table, column or unique index, and corrupt data.
  [/^(3F000|42P01|42703|42P10|58P01|XX00[12])/, 'STORE_DAMAGED', "restore the store's tables from a backup"],
  [/^28/, 'STORE_FAILED', 'check the user, the password and pg_hba.conf'],
  [/^42501/, 'STORE_FAILED', 'grant the role that right'],
];

/** The code of an error that the server has sent. An error of the socket or of the driver has none. */
export function sqlStateOf(error: unknown): string | undefined {
  const { severity, code } = Object(error);
  return severity === undefined ? undefined : code;
}

export function storeErrorOf(cause: unknown, mayHaveCommitted: boolean): StoreError {
  if (cause instanceof StoreError) return cause;
  const state = sqlStateOf(cause);
  // When a host has several addresses and all refuse, Node's error has a code and no message.
  const reason = Object(cause).message || Object(cause).code;
  if (state === undefined) {
    const message = `The connection to PostgreSQL has failed: ${reason}; check that the server is up and can be reached`;
    return new StoreError('STORE_UNAVAILABLE', message, { cause, mayHaveCommitted });
  }
  const [, code = 'STORE_FAILED', advice] = MEANINGS.find(([pattern]) => pattern.test(state)) ?? [];
  const message = `PostgreSQL answered with error ${state}: ${reason}${advice === undefined ? '' : `; ${advice}`}`;
  return new StoreError(code, message, { cause, mayHaveCommitted });
}
