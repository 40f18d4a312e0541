import { isOverload, OptionsError, RemudaError } from '../../../runtime/index.js';
import { NO_FIELDS, normalizeHeaders, type OutgoingHeaders } from '../../wire/http/fields.js';
import { reasonPhrase } from '../../wire/http/status.js';

/**
 * Throw this from a handler or a middleware to answer with its status, and with its message as plain text. It is not a
 * crash, and is not logged.
 * @example throw new HttpError(404, 'No such order');
 */
export class HttpError extends RemudaError<'HTTP_ERROR'> {
  readonly status: number;
  /** Sent with the response, such as `www-authenticate`. */
  readonly headers: OutgoingHeaders;

  /** The status must be from 400 to 599. The message defaults to the status's reason phrase. */
  constructor(status: number, message = reasonPhrase(status), options?: ErrorOptions & { headers?: OutgoingHeaders }) {
    super('HTTP_ERROR', message, options);
    if (!Number.isInteger(status) || status < 400 || status > 599) {
      throw new OptionsError(`The status of an HttpError is from 400 to 599, not ${String(status)}`);
    }
    this.status = status;
    this.headers = options?.headers === undefined ? NO_FIELDS : normalizeHeaders(options.headers);
  }
}

const BRAND = 'remuda.HttpError';

shareAcrossCopies(HttpError, BRAND, isFromAnotherNode);

/** An error from another node has its fields, but not its class. */
function isFromAnotherNode(error: unknown): boolean {
  const { name, code, status } = Object(error) as Partial<HttpError>;
  return (name === 'HttpError' || error instanceof RemudaError) && code === 'HTTP_ERROR' && typeof status === 'number';
}

/**
 * Makes `instanceof` hold for an instance of the same class from another copy of the package, and for whatever `alsoMatches`
 * accepts. A user's subclass inherits the test, and must not match every instance of its parent.
 */
export function shareAcrossCopies(
  type: { prototype: object },
  key: string,
  alsoMatches?: (value: unknown) => boolean,
): void {
  const brand = Symbol.for(key);
  Object.defineProperty(type.prototype, brand, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: unknown, value: unknown): boolean {
      if (this !== type) return Function.prototype[Symbol.hasInstance].call(this, value);
      return brand in Object(value) || alsoMatches?.(value) === true;
    },
  });
}

/**
 * A handler misused its request: it made calls out of order, gave an invalid body, or read a key that was never set.
 */
export class RequestError extends RemudaError<
  'ALREADY_REPLIED' | 'NOT_STREAMING' | 'INVALID_BODY' | 'BAD_READ' | 'NO_VALUE'
> {}

/** What the client is told when its request is turned away for lack of capacity. */
export function overloaded(retryAfter = 1): Pick<HttpError, 'status' | 'message' | 'headers'> {
  return { status: 503, message: 'The server is overloaded', headers: { 'retry-after': retryAfter } };
}

const ID_REUSED = { status: 422, message: 'This idempotency key was used for another request', headers: NO_FIELDS };

/** The answer to a request whose handler threw `error`, or undefined if the error is a crash. */
export function answerFor(error: unknown): Pick<HttpError, 'status' | 'message' | 'headers'> | undefined {
  if (Symbol.for(BRAND) in Object(error)) return error as HttpError;
  if (isOverload(error)) return overloaded();
  const { name, code, status, message, headers } = Object(error) as Omit<HttpError, 'code'> & { code: unknown };
  if (name === 'DurableError' && code === 'ID_REUSED') return ID_REUSED;
  if (!isFromAnotherNode(error)) return undefined;
  // The constructor checks the status and the headers, which the other node may have got wrong.
  try {
    return new HttpError(status, message, { headers });
  } catch {
    return undefined;
  }
}
