import type { MediaType } from '../../../wire/headers/media-type.js';
import { Fault } from '../../../wire/http/fault.js';
import { stripBom } from '../../../wire/http/text.js';
import { HttpError } from '../../stream/errors.js';
import { Unreadable } from '../matching.js';
import { expectCharset, expectText, wrongType } from './content.js';
import { Multipart } from './multipart.js';
import type { WholeSettings } from './options.js';
import type { BodyPart } from './part.js';
import type { RequestBody } from './request-body.js';
import { urlencodedPairs } from './urlencoded.js';

export type FormField = [name: string, value: string | File | Unreadable];

const URLENCODED = 'application/x-www-form-urlencoded';
const UNLIMITED = { limit: Infinity };
const MULTIPART = 'multipart/form-data';

/** The fields of a form in either of its encodings, in order. */
export async function readForm(body: RequestBody, type: MediaType, settings: WholeSettings): Promise<FormField[]> {
  if (type.type !== URLENCODED && type.type !== MULTIPART) throw wrongType(type, `${URLENCODED} or ${MULTIPART}`);
  const whole = await body.whole(settings);
  const source =
    type.type === MULTIPART
      ? multipartFields(new Multipart(body, type, settings, whole))
      : pairsOf(whole, type, settings.charset);
  const fields: FormField[] = [];
  let count = 0;
  for await (const field of source) {
    if (++count > body.limits.maxFormFields) throw body.refusal(new Fault('TOO_MANY_FORM_FIELDS'));
    if (field !== undefined) fields.push(field);
  }
  return fields;
}

function pairsOf(whole: Buffer, { params }: MediaType, fallback: string | undefined): Iterable<FormField> {
  // A form posted from a saved file may have a byte-order mark and trailing line breaks. Neither is part of a value.
  const marked = stripBom(whole).charset && Buffer.from(expectText('The body', whole, undefined));
  const text = (marked || whole).toString('latin1').replace(/(?<![\r\n])[\r\n]+$/, '');
  // A browser names its charset in a hidden field `_charset_`, where the form has one.
  const label = marked ? undefined : (params.charset ?? /(?:^|&)_charset_=([\w-]+)/.exec(text)?.[1] ?? fallback);
  return urlencodedPairs(text, expectCharset('The body', label));
}

/** Yields undefined for a part that has no name, and for a file input in which no file was chosen. */
async function* multipartFields(parts: Multipart): AsyncGenerator<FormField | undefined> {
  for await (const part of parts) {
    const value = part.hasName ? await contentOf(part).catch(asUnreadable) : undefined;
    if (part.name === '_charset_' && typeof value === 'string' && value !== '') parts.charset = value;
    yield value === undefined ? undefined : [part.name, value];
  }
}

async function contentOf(part: BodyPart): Promise<string | File | undefined> {
  const { filename, type } = part;
  if (filename === undefined) return part.text(UNLIMITED);
  part.expectUnencoded();
  const bytes = await part.bytes(UNLIMITED);
  return filename === '' && bytes.length === 0 ? undefined : new File([bytes], filename, { type });
}

/** A fault in the framing is not lost here, because the search for the next part meets it again. */
function asUnreadable(error: unknown): Unreadable {
  if (!(error instanceof HttpError)) throw error;
  return new Unreadable(() => error);
}
