import { describeError, log } from '../../../../runtime/internal.js';
import type { OutgoingHeaders } from '../../../wire/http/fields.js';
import type { ServerRequest } from '../../request/request.js';
import { answerFor, HttpError } from '../../stream/errors.js';

/** The fields by which Express's errors describe their response, as the package `http-errors` sets them. */
interface Described {
  readonly status?: unknown;
  readonly statusCode?: unknown;
  readonly expose?: unknown;
  readonly message?: unknown;
  readonly headers?: OutgoingHeaders;
}

/** What to throw for a middleware's error: an `HttpError` if it has a status other than 500, or else the error itself. */
export function translateError(error: unknown, { stream }: ServerRequest): unknown {
  if (answerFor(error) !== undefined) return error;
  const { status: first, statusCode, expose, message, headers } = Object(error) as Described;
  const status = [first, statusCode].find(isErrorStatus);
  if (status === undefined || status === 500) return error;
  if (status > 500) log('error', { ...stream.describe(), err: error }, `A middleware failed: ${describeError(error)}`);
  const text = expose === true && typeof message === 'string' ? message : undefined;
  try {
    return new HttpError(status, text, { cause: error, ...(headers && { headers }) });
  } catch {
    // The headers are not valid ones.
    return error;
  }
}

function isErrorStatus(value: unknown): value is number {
  return Number.isInteger(value) && (value as number) >= 400 && (value as number) <= 599;
}
