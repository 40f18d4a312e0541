import type { MediaType, Preference } from '../../wire/headers/media-type.js';
import { parseField } from '../../wire/headers/parsed.js';
import type { IncomingHeaders, OutgoingHeaders } from '../../wire/http/fields.js';
import { listMembers } from '../../wire/http/fields.js';
import { isSameCharset } from '../../wire/http/text.js';

/** The request headers that drive content negotiation. */
export type Dimension = 'accept' | 'accept-language' | 'accept-charset';

/** How well one member of a header fits an offer. */
interface Match {
  readonly q: number;
  /** Of the members that fit an offer, the most specific gives the offer its weight. */
  readonly specificity: number;
  /** The member's place in the header. */
  readonly index: number;
}

/** The offers that the client accepts, best first (RFC 9110 §12.5). With no usable preference, that is all of them. */
export function acceptedOffers<T extends string>(
  headers: IncomingHeaders,
  dimension: Dimension,
  offers: readonly T[],
): T[] {
  const members = parseField(dimension, headers[dimension]) ?? [];
  if (members.length === 0) return [...offers];
  const fitOf = dimension === 'accept-language' ? fitOfLanguage : fitOfCharset;
  const rated = offers.flatMap((offer) => {
    const type = dimension === 'accept' ? parseField('content-type', offer) : undefined;
    const matches = members.flatMap((member, index): Match | [] => {
      const fit = 'type' in member ? fitOfType(member, type) : fitOf(member, offer);
      return fit === undefined ? [] : { q: member.q, specificity: fit, index };
    });
    const [best] = matches.sort((a, b) => b.specificity - a.specificity || b.q - a.q);
    return best !== undefined && best.q > 0 ? { offer, ...best } : [];
  });
  const tieBreak = dimension === 'accept-language' ? byPriorityList : bySpecificity;
  return rated.sort((a, b) => b.q - a.q || tieBreak(a, b)).map(({ offer }) => offer);
}

function bySpecificity(a: Match, b: Match): number {
  return b.specificity - a.specificity || a.index - b.index;
}

/** RFC 4647 §2.3: among languages of equal weight the first in the list is preferred, but any name beats `*`. */
function byPriorityList(a: Match, b: Match): number {
  return Math.sign(b.specificity) - Math.sign(a.specificity) || a.index - b.index || b.specificity - a.specificity;
}

function fitOfCharset({ value }: Preference, offer: string): number | undefined {
  if (value === '*') return 0;
  return isSameCharset(value, offer) ? 1 : undefined;
}

/** RFC 9110 §12.5.1: a range fits if the offer has each of its parameters. An offer that names no charset is UTF-8. */
function fitOfType({ type, params }: MediaType, offer: MediaType | undefined): number | undefined {
  if (offer === undefined) return undefined;
  const level = ['*/*', offer.type.replace(/\/.*/, '/*'), offer.type].indexOf(type);
  const wanted = Object.entries(params) as [string, string][];
  const has = ([name, value]: [string, string]) =>
    name === 'charset'
      ? isSameCharset(value, offer.params.charset ?? 'utf-8')
      : value.toLowerCase() === offer.params[name]?.toLowerCase();
  return level !== -1 && wanted.every(has) ? level + wanted.length / (wanted.length + 1) : undefined;
}

/**
 * A range fits a tag that it equals or begins, as `de` does `de-CH` (RFC 4647 §3.3.1), and a longer range fits better.
 * Failing that, it fits a tag that it can be shortened to, as `de-CH` can to `de` (§3.4). A refusal is never shortened.
 */
function fitOfLanguage({ value, q }: Preference, offer: string): number | undefined {
  if (value === '*') return 0;
  const [range, tag] = [value, offer].map((text) => `${text.toLowerCase().replaceAll('_', '-')}-`) as [string, string];
  if (tag.startsWith(range)) return 1 + range.length + Number(tag === range);
  return q > 0 && range.startsWith(tag) ? tag.length / (tag.length + 1) : undefined;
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
