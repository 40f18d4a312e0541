import { z } from 'zod';
import { OptionsError } from '../../../runtime/index.js';
import { ignore, isThenable, parseOptions } from '../../../runtime/internal.js';
import {
  emptyRecord,
  isPayload,
  normalizeHeaders,
  type OutgoingHeaders,
  type Payload,
} from '../../wire/http/fields.js';
import type { Command } from '../stream/commands.js';
import type { HttpRequest } from './types.js';

/** A response that is about to be sent. */
export interface PendingResponse {
  readonly status: number;
  /** By lower-case name. */
  readonly headers: OutgoingHeaders;
  /** Undefined if it is streamed. */
  readonly body: Payload | undefined;
  /** Whether this is the server's own plain-text response to a missing route, an `HttpError`, a crash or a timeout. */
  readonly isDefault: boolean;
}

/** What to change in a response. `headers` override the response's headers, and `undefined` removes a header. */
export interface ResponseChanges {
  readonly status?: number;
  readonly headers?: OutgoingHeaders;
  readonly body?: Payload;
}

/** Sees each final response before it is sent, and may return changes. It is synchronous. */
export type ResponseHook = (response: PendingResponse, req: HttpRequest) => ResponseChanges | void;

type FinalCommand = Extract<Command, { status: number }>;

const schema = z.lazy(() =>
  z.strictObject({
    status: z.int().min(200).max(599).optional(),
    headers: z.custom<OutgoingHeaders>().default({}),
    body: z.custom<Payload>(isPayload, 'expected a string or a Uint8Array').optional(),
  }),
);

export function applyHook(hook: ResponseHook, command: FinalCommand, req: HttpRequest): FinalCommand {
  const own = 'body' in command ? command.body : undefined;
  const { status, type } = command;
  const headers = Object.assign(emptyRecord<OutgoingHeaders[string]>(), command.headers);
  const result: unknown = hook({ status, headers, body: own, isDefault: type === 'errorResponse' }, req);
  if (isThenable(result)) {
    result.then(ignore, ignore);
    throw new OptionsError('onResponse cannot be async');
  }
  const changes = parseOptions('The result of onResponse', schema, result || {});
  if (changes.body !== undefined && own === undefined) {
    throw new OptionsError('onResponse cannot replace a body that is streamed');
  }
  for (const name of Object.keys(changes.headers)) delete headers[name.toLowerCase()];
  const changed = {
    ...command,
    status: changes.status ?? status,
    headers: normalizeHeaders({ ...headers, ...changes.headers }),
  };
  return changes.body === undefined ? changed : ({ ...changed, body: changes.body } as FinalCommand);
}
