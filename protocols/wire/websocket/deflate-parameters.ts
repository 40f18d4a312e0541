import type { Extension } from '../headers/parsed.js';

const NAME = 'permessage-deflate';
const LARGEST_WINDOW = 15;

/** How each end compresses (RFC 7692 §7.1). */
export interface DeflateParameters {
  /** Whether a message of the server's may refer to its earlier ones. */
  readonly serverContextTakeover: boolean;
  readonly clientContextTakeover: boolean;
  /** How far back it may refer, as a power of two from 8 to 15. */
  readonly serverMaxWindowBits: number;
  readonly clientMaxWindowBits: number;
}

/** An offer or an answer as written. A window that is named without a value is `true`. */
interface Written {
  server_no_context_takeover?: true;
  client_no_context_takeover?: true;
  server_max_window_bits?: number;
  client_max_window_bits?: number | true;
}

/** Undefined if a parameter is unknown, repeated or has a value that it cannot. */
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

function termsOf(written: Written): DeflateParameters {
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

/** A server's answer to the first offer that it can take. */
export function acceptOffer(
  offers: readonly Extension[],
  wanted: DeflateParameters,
): { terms: DeflateParameters; header: string } | undefined {
  const offer = offers.map(read).find(Boolean);
  if (offer === undefined) return undefined;
  const agreed = stricter(termsOf(offer), wanted);
  // §7.1.2.2: a client that has not named its window cannot be told to shrink it.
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

/** The terms of a server's answer to `makeOffer(wanted)`. Undefined if it is no answer to that. */
export function readAnswer(answer: Extension, wanted: DeflateParameters): DeflateParameters | undefined {
  const written = read(answer);
  if (written === undefined || written.client_max_window_bits === true) return undefined;
  const given = termsOf(written);
  if (given.serverMaxWindowBits > wanted.serverMaxWindowBits) return undefined;
  return given.serverContextTakeover && !wanted.serverContextTakeover ? undefined : stricter(given, wanted);
}
