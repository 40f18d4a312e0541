import type { Extension } from '../headers/parsed.js';

const NAME = 'permessage-deflate';
const LARGEST_WINDOW = 15;

/** How each end compresses (RFC 7692 §7.1). */
export interface DeflateParameters {
  /** Whether a message from the server may refer back to the server's earlier messages. */
  readonly serverContextTakeover: boolean;
  /** Whether a message from the client may refer back to the client's earlier messages. */
  readonly clientContextTakeover: boolean;
  /** The base-2 logarithm of the server's LZ77 window size, from 8 to 15. */
  readonly serverMaxWindowBits: number;
  /** The base-2 logarithm of the client's LZ77 window size, from 8 to 15. */
  readonly clientMaxWindowBits: number;
}

/** The parameters of an offer or a response as they appear in the header. A parameter with no value is `true`. */
interface Written {
  server_no_context_takeover?: true;
  client_no_context_takeover?: true;
  server_max_window_bits?: number;
  client_max_window_bits?: number | true;
}

/** Returns undefined for another extension, or if a parameter is unknown, is repeated or has an invalid value. */
function read({ name, params }: Extension): Written | undefined {
  const written: Record<string, number | true> = {};
  for (const [key, value] of params) {
    const isFlag = /^(?:server|client)_no_context_takeover$|^client_max_window_bits$/.test(key) && value === undefined;
    const isWindow = /^(?:server|client)_max_window_bits$/.test(key) && /^(?:[89]|1[0-5])$/.test(value ?? '');
    if (!(isFlag || isWindow) || key in written) return undefined;
    written[key] = isFlag || Number(value);
  }
  return name === NAME ? written : undefined;
}

function write(written: { [Key in keyof Written]: Written[Key] | false }): string {
  const params = Object.entries(written).filter(([, value]) => value);
  return [NAME, ...params.map(([key, value]) => (value === true ? key : `${key}=${value}`))].join('; ');
}

function parametersOf(written: Written): DeflateParameters {
  const { server_max_window_bits: server = LARGEST_WINDOW, client_max_window_bits: client } = written;
  return {
    serverContextTakeover: !written.server_no_context_takeover,
    clientContextTakeover: !written.client_no_context_takeover,
    serverMaxWindowBits: server,
    clientMaxWindowBits: typeof client === 'number' ? client : LARGEST_WINDOW,
  };
}

function stricter(a: DeflateParameters, b: DeflateParameters): DeflateParameters {
  return {
    serverContextTakeover: a.serverContextTakeover && b.serverContextTakeover,
    clientContextTakeover: a.clientContextTakeover && b.clientContextTakeover,
    serverMaxWindowBits: Math.min(a.serverMaxWindowBits, b.serverMaxWindowBits),
    clientMaxWindowBits: Math.min(a.clientMaxWindowBits, b.clientMaxWindowBits),
  };
}

/** Accepts the first valid offer, and returns the agreed parameters and the response header's value. */
export function acceptOffer(
  offers: readonly Extension[],
  wanted: DeflateParameters,
): { terms: DeflateParameters; header: string } | undefined {
  const offer = offers.map(read).find(Boolean);
  if (offer === undefined) return undefined;
  const agreed = stricter(parametersOf(offer), wanted);
  // §7.1.2.2: the server may limit the client's window only if the offer includes `client_max_window_bits`.
  const terms = offer.client_max_window_bits ? agreed : { ...agreed, clientMaxWindowBits: LARGEST_WINDOW };
  const namesWindow = offer.server_max_window_bits !== undefined || terms.serverMaxWindowBits < LARGEST_WINDOW;
  const header = write({
    server_no_context_takeover: !terms.serverContextTakeover,
    client_no_context_takeover: !terms.clientContextTakeover,
    server_max_window_bits: namesWindow && terms.serverMaxWindowBits,
    client_max_window_bits: terms.clientMaxWindowBits < LARGEST_WINDOW && terms.clientMaxWindowBits,
  });
  return { terms, header };
}

export function makeOffer(wanted: DeflateParameters): string {
  return write({
    server_no_context_takeover: !wanted.serverContextTakeover,
    client_no_context_takeover: !wanted.clientContextTakeover,
    server_max_window_bits: wanted.serverMaxWindowBits < LARGEST_WINDOW && wanted.serverMaxWindowBits,
    client_max_window_bits: wanted.clientMaxWindowBits === LARGEST_WINDOW || wanted.clientMaxWindowBits,
  });
}

/** Returns the parameters agreed in a server's response to `makeOffer(wanted)`, or undefined if it is not valid. */
export function parseExtensionResponse(answer: Extension, wanted: DeflateParameters): DeflateParameters | undefined {
  const written = read(answer);
  if (written === undefined || written.client_max_window_bits === true) return undefined;
  const given = parametersOf(written);
  if (given.serverMaxWindowBits > wanted.serverMaxWindowBits) return undefined;
  return given.serverContextTakeover && !wanted.serverContextTakeover ? undefined : stricter(given, wanted);
}
