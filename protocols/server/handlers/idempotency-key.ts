import { z } from 'zod';
import { builtins, parseOptions } from '../../../runtime/internal.js';
import { withoutRepeats } from '../../wire/http/fields.js';
import type { HttpRequest } from '../request/types.js';
import { HttpError } from '../stream/errors.js';

const schema = z.lazy(() =>
  z.strictObject({
    scope: z.union(
      [z.string().min(1), z.number()],
      "expected a text or a number that names the caller, such as a user's id",
    ),
  }),
);

/** A string of RFC 8941 §3.3.3, which is the form that the IETF's draft gives the header. */
const QUOTED = /^"((?:[ !#-[\]-~]|\\["\\])+)"$/;
/** A longer id is replaced by its digest, so that a client cannot choose how much is stored. */
const MAX_PLAIN_LENGTH = 256;

/**
 * Turns a request's `Idempotency-Key` into the id of a durable call, or gives undefined if there is no such header.
 * `scope` names the caller, so that one user cannot get another's reply by sending the same key. Throws an
 * `HttpError` of 400 if the header is malformed.
 * @example await account.callWith({ id: idempotencyKey(req, { scope: user.id }) }, 'deposit', 100);
 */
export function idempotencyKey(
  req: Pick<HttpRequest, 'headers'>,
  options: { scope: string | number },
): string | undefined {
  const { scope } = parseOptions('idempotencyKey', schema, options);
  const header = req.headers['idempotency-key'];
  if (header === undefined) return undefined;
  const key = keyOf(withoutRepeats(header));
  if (key === undefined)
    throw new HttpError(400, 'The idempotency-key must be one text that is not empty, such as a UUID');
  // Stores keep these ids, so their form must stay the same from one release to the next.
  const id = JSON.stringify([String(scope), key]);
  return id.length <= MAX_PLAIN_LENGTH ? id : builtins.crypto.createHash('sha256').update(id).digest('base64url');
}

function keyOf(value: string): string | undefined {
  if (value.startsWith('"')) return QUOTED.exec(value)?.[1]?.replace(/\\(.)/g, '$1');
  // A comma and a space join the values of a header that was sent twice.
  return value === '' || value.includes(', ') ? undefined : value;
}
