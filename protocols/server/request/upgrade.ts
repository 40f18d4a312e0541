import { listMembers } from '../../wire/http/fields.js';
import { HttpError } from '../stream/errors.js';
import type { HttpRequest } from './types.js';

/** Whether a request asks to speak `name` (RFC 9110 §7.8, RFC 8441 §4). */
function asksFor({ version, protocol, headers }: HttpRequest<unknown>, name: string): boolean {
  if (version !== 'HTTP/1.1') return protocol?.toLowerCase() === name.toLowerCase();
  const { connection = '', upgrade = '' } = headers;
  return listMembers(connection).includes('upgrade') && listMembers(upgrade).includes(name.toLowerCase());
}

/** Throws an `HttpError` if the request cannot switch to the protocol `name`. */
export function expectUpgrade(req: HttpRequest<unknown>, name: string): void {
  if (!asksFor(req, name)) throw new HttpError(426, `This resource speaks ${name}`, { headers: { upgrade: name } });
  if (req.method !== 'CONNECT' && req.hasBody) throw new HttpError(400, 'A request to upgrade can have no body');
}
