import { listMembers } from '../http/fields.js';
import type { RequestHead } from '../http/request-head.js';
import { decodeSettings } from './settings.js';
import { Violation } from './violation.js';

/**
 * The settings of a request that asks to go on in HTTP/2 (RFC 7540 §3.2), if it asks properly and can. One with a body
 * cannot: all of that would have to be read before the switch, whether or not its handler wants it.
 */
export function upgradeSettings({ version, headers, bodyLength }: RequestHead): Buffer | undefined {
  const { upgrade = '', connection = '', 'http2-settings': encoded } = headers;
  if (version !== 'HTTP/1.1' || bodyLength !== 0 || encoded === undefined) return undefined;
  const options = listMembers(connection);
  const asks =
    listMembers(upgrade).includes('h2c') && options.includes('upgrade') && options.includes('http2-settings');
  if (!asks || !/^[\w-]*$/.test(encoded)) return undefined;
  const payload = Buffer.from(encoded, 'base64url');
  try {
    decodeSettings(payload);
    return payload;
  } catch (violation) {
    if (violation instanceof Violation) return undefined;
    throw violation;
  }
}
