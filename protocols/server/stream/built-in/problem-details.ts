import { isThenable } from '../../../../runtime/internal.js';
import { reasonPhrase } from '../../../wire/http/status.js';
import { type Commands, PLAIN_TEXT, type ResponseCommand } from '../commands.js';
import type { Stream, StreamHandler } from '../stream-handler.js';
import { ValidationError, type ValidationIssue } from '../validation-error.js';

/** The error that ended the request's handler, if it has issues to list. */
type State = ValidationError | undefined;

/**
 * Sends the server's error responses as `application/problem+json` (RFC 9457) instead of plain text. That covers every
 * `HttpError`, a missing route, a malformed request and a crash, whose message is never sent. List it after `compress`.
 * @example httpServer({ port: 8080, routes, streamHandlers: [problemDetails()] })
 */
export function problemDetails(): StreamHandler {
  const handler: StreamHandler<State> = {
    init(stream, request) {
      stream.around((run) => watchForIssues(stream, run));
      return rewrite(stream, stream.next.init(request));
    },
    data: (stream, data, trailers) => rewrite(stream, stream.next.data(data, trailers)),
    info: (stream, event) => rewrite(stream, stream.next.info(event)),
    earlyError: (_error, response) => asProblem(response),
  };
  return handler;
}

/** A response has only the text of the error that caused it, so the error itself is noted as it is thrown. */
function watchForIssues(stream: Stream<State>, run: () => unknown): unknown {
  const note = (error: unknown) => {
    if (error instanceof ValidationError) stream.state = error;
  };
  try {
    const result = run();
    if (isThenable(result)) result.then(undefined, note);
    return result;
  } catch (error) {
    note(error);
    throw error;
  }
}

function rewrite({ state, requestId }: Stream<State>, commands: Commands): Commands {
  if (!commands.some(({ type }) => type === 'errorResponse')) return commands;
  return commands.map((command) => (command.type === 'errorResponse' ? asProblem(command, state, requestId) : command));
}

function asProblem(response: ResponseCommand, error?: ValidationError, requestId?: string): ResponseCommand {
  const { status, headers, body } = response;
  // `onResponse` or another stream handler may have made something else of the response.
  if (status < 400 || typeof body !== 'string' || headers['content-type'] !== PLAIN_TEXT['content-type'])
    return response;
  const title = reasonPhrase(status);
  const detail = body.replace(/\n$/, '');
  const problem = {
    type: 'about:blank',
    title: title || undefined,
    status,
    detail: detail === title ? undefined : detail,
    errors: error?.message === detail ? error.issues.map(describeIssue) : undefined,
    requestId,
  };
  return {
    ...response,
    headers: { ...headers, 'content-type': 'application/problem+json' },
    body: JSON.stringify(problem),
  };
}

/** `pointer` is a JSON Pointer in the form of a URI fragment (RFC 6901 §6), as in the example of RFC 9457 §3. */
function describeIssue({ path, message }: ValidationIssue): object {
  const tokens = path.map((key) => {
    // A lone surrogate cannot be percent-encoded.
    const text = String(key).replace(/\p{Surrogate}/gu, '\ufffd');
    return encodeURIComponent(text.replaceAll('~', '~0').replaceAll('/', '~1'));
  });
  return { field: path.join('.'), pointer: ['#', ...tokens].join('/'), detail: message };
}
