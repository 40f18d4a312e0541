import { emptyRecord, joinField, normalizeHeaders } from '../../../wire/http/fields.js';
import { bracketed, pathOf, queryOf, type RequestHead, splitAuthority } from '../../../wire/http/request-head.js';
import type { OutgoingRequest } from '../../../wire/http2/sent-fields.js';
import { checkPush, type PushCommand } from '../../stream/commands.js';

/** Builds the request of a server push in two forms: `request` for PUSH_PROMISE, and `head` for the handlers. */
export function promisedRequest(
  command: PushCommand,
  parent: RequestHead,
  ownScheme: OutgoingRequest['scheme'],
): { request: OutgoingRequest; head: RequestHead } {
  checkPush(command);
  const { method, target, scheme = ownScheme } = command;
  const authority = authorityOf(command, parent, scheme);
  const given = normalizeHeaders(command.requestHeaders);
  const headers = emptyRecord<string>();
  for (const name of Object.keys(given)) {
    for (const value of [given[name] ?? []].flat()) headers[name] = joinField(name, headers[name], value);
  }
  headers.host = authority;
  return {
    request: { method, scheme, authority, target, headers: given },
    head: {
      method,
      version: 'HTTP/2',
      authority,
      path: pathOf(target),
      qs: queryOf(target),
      headers,
      bodyLength: 0,
      expectsContinue: false,
    },
  };
}

function authorityOf({ host, port }: PushCommand, { authority }: RequestHead, scheme: string): string {
  if (host === undefined && port === undefined) return authority;
  const own = splitAuthority(authority);
  const number = port ?? own.port;
  const isDefault = number === undefined || number === (scheme === 'https' ? 443 : 80);
  return `${bracketed(host ?? own.host)}${isDefault ? '' : `:${number}`}`;
}
