import { OptionsError, RemudaError } from '../../runtime/errors.js';
import { reasonPhrase } from '../wire/http/status.js';

/**
 * Throw one from a handler or a middleware to answer with its status, and its message as plain text. It is not a crash,
 * and is not logged.
 * @example throw new HttpError(404, 'No such order');
 */
export class HttpError extends RemudaError<'HTTP_ERROR'> {
  readonly status: number;

  constructor(status: number, message = reasonPhrase(status), options?: ErrorOptions) {
    super('HTTP_ERROR', message, options);
    if (!Number.isInteger(status) || status < 400 || status > 599) {
      throw new OptionsError(`The status of an HttpError is from 400 to 599, not ${String(status)}`);
    }
    this.status = status;
  }
}

/** A handler used its request out of order, or gave it something that is not a body. */
export class RequestError extends RemudaError<'ALREADY_REPLIED' | 'NOT_STREAMING' | 'INVALID_BODY' | 'BAD_READ'> {}
