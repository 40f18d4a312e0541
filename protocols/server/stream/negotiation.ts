import Negotiator from 'negotiator';
import { parseField } from '../../wire/headers/parsed.js';
import type { IncomingHeaders, OutgoingHeaders } from '../../wire/http/fields.js';
import { listMembers } from '../../wire/http/fields.js';

/** The request headers that drive content negotiation. */
export type Dimension = 'accept' | 'accept-language' | 'accept-charset';

/** The offer that the client likes best (RFC 9110 §12.5), or the first if it has no preference. */
export function bestOffer<T extends string>(
  headers: IncomingHeaders,
  dimension: Dimension,
  offers: readonly T[],
): T | undefined {
  if (!headers[dimension] || offers.length === 0) return offers[0];
  const negotiator = new Negotiator({ headers });
  if (dimension === 'accept-language') return negotiator.language(offers) as T | undefined;
  if (dimension === 'accept-charset') return negotiator.charset(offers) as T | undefined;
  // Clients ask for `application/json; charset=utf-8`, which a bare offer would not match.
  const labelled = offers.map((offer) => (/charset=/i.test(offer) ? offer : `${offer}; charset=utf-8`));
  return offers[labelled.indexOf(negotiator.mediaType(labelled) ?? '')];
}

/**
 * The content codings that the client accepts, best first. Ties follow the order of `offers`, because browsers list
 * gzip first.
 */
export function acceptedCodings<T extends string>(headers: IncomingHeaders, offers: readonly T[]): T[] {
  const preferences = parseField('accept-encoding', headers['accept-encoding']) ?? [];
  const named = (coding: string) => preferences.find(({ value }) => value === coding || value === `x-${coding}`)?.q;
  const weight = (coding: string) => named(coding) ?? named('*') ?? 0;
  const floor = named('identity') ?? 0;
  return offers.filter((coding) => weight(coding) > 0 && weight(coding) >= floor).sort((a, b) => weight(b) - weight(a));
}

export function addToVary(vary: OutgoingHeaders[string], names: string): string {
  return [...new Set(listMembers(`${vary ?? ''},${names}`))].join(', ');
}
