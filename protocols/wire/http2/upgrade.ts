import { listMembers } from '../http/fields.js';
import type { RequestHead } from '../http/request-head.js';
import { decodeSettings } from './settings.js';
import { Violation } from './violation.js';

/**
 * Returns the SETTINGS payload of a valid h2c upgrade request (RFC 7540 §3.2), or else undefined. A request with a body
 * is not upgraded, because the whole body would have to be read before the switch, even if no handler wants it.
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
