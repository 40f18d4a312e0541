import { MALFORMED, type Scanner } from './scanner.js';

/** An entity tag (RFC 9110 §8.8.3). `tag` is without its quotes. */
export interface EntityTag {
  readonly tag: string;
  readonly weak: boolean;
}

export function entityTag(scanner: Scanner): EntityTag {
  const weak = scanner.maybe(/W\//y) !== undefined;
  return { tag: scanner.take(/"[!#-~\x80-\xff]*"/y).slice(1, -1), weak };
}

/** Clients that store a tag often drop its quotes. */
function looseEntityTag(scanner: Scanner): EntityTag {
  const weak = scanner.maybe(/W\//iy) !== undefined;
  const bare = scanner.maybe(/[!#-)+\--~\x80-\xff]+/y);
  return { tag: bare ?? entityTag(scanner).tag, weak };
}

export function entityTags(scanner: Scanner): '*' | EntityTag[] {
  return scanner.skip('*') ? '*' : scanner.list(looseEntityTag);
}

export function formatEntityTag({ tag, weak }: EntityTag): string {
  return `${weak ? 'W/' : ''}"${tag}"`;
}

const MONTHS = 'JanFebMarAprMayJunJulAugSepOctNovDec'.match(/.../g) as string[];
const MONTH = `(?<month>${MONTHS.join('|')})`;
const TIME = '(?<hour>[01][0-9]|2[0-3]):(?<minute>[0-5][0-9]):(?<second>[0-5][0-9]|60)';

/** The three date formats of RFC 9110 §5.6.7: IMF-fixdate, then the obsolete RFC 850 and `asctime` formats. */
const DATE_FORMS = [
  `[A-Z][a-z]{2}, (?<day>[0-9]{1,2})[ -]${MONTH}[ -](?<year>[0-9]{4}) ${TIME} GMT`,
  `[A-Z][a-z]{2,5}day, (?<day>[0-9]{2})-${MONTH}-(?<year>[0-9]{2}|[0-9]{4}) ${TIME} GMT`,
  `[A-Z][a-z]{2} ${MONTH} (?<day>[ 0-9][0-9]) ${TIME} (?<year>[0-9]{4})`,
].map((form) => new RegExp(`^${form}$`));

export function date(scanner: Scanner): Date {
  // Old versions of Internet Explorer append `; length=…`, and date libraries have other names for GMT.
  const text = scanner
    .take(/.+/y)
    .replace(/;.*/, '')
    .replace(/ (?:UTC?|Z|(?:GMT)?[+-]00:?00)$/, ' GMT');
  const parts = DATE_FORMS.map((form) => form.exec(text)?.groups).find(Boolean);
  if (parts === undefined) throw MALFORMED;
  const given = Number(parts.year);
  const year = parts.year?.length === 2 ? given + (given < 70 ? 2000 : 1900) : given;
  const day = new Date(Date.UTC(year, MONTHS.indexOf(parts.month as string), Number(parts.day)));
  if (day.getUTCDate() !== Number(parts.day)) throw MALFORMED;
  day.setUTCHours(Number(parts.hour), Number(parts.minute), Number(parts.second));
  return day;
}
