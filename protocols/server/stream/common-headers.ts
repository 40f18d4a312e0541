import type { OutgoingHeaders } from '../../wire/http/fields.js';
import type { Command } from './commands.js';
import { addToVary } from './negotiation.js';

/** Adds headers to a command that begins a final response. Any other command stays as it is. */
export function withHeaders(command: Command, headers: OutgoingHeaders): Command {
  return 'headers' in command && command.type !== 'inform'
    ? { ...command, headers: overlaid(command.headers, headers) }
    : command;
}

/** The later value of a header wins, except that `vary` is combined. */
export function overlaid(under: OutgoingHeaders, over: OutgoingHeaders): OutgoingHeaders {
  const vary = under.vary !== undefined &&
    over.vary !== undefined && { vary: addToVary(under.vary, String(over.vary)) };
  return { ...under, ...over, ...vary };
}
