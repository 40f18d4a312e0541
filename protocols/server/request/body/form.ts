import type { MediaType } from '../../../wire/headers/media-type.js';
import { Fault } from '../../../wire/http/fault.js';
import { stripBom } from '../../../wire/http/text.js';
import { expectCharset, expectText, wrongType } from './content.js';
import { Multipart } from './multipart.js';
import type { RequestBody } from './request-body.js';
import type { WholeOptions } from './types.js';
import { urlencodedPairs } from './urlencoded.js';

export type FormField = [name: string, value: string | File];

const URLENCODED = 'application/x-www-form-urlencoded';
const MULTIPART = 'multipart/form-data';

/** The fields of a form in either of its encodings, in order. */
export async function readForm(body: RequestBody, type: MediaType, options?: WholeOptions): Promise<FormField[]> {
  if (type.type !== URLENCODED && type.type !== MULTIPART) throw wrongType(type, `${URLENCODED} or ${MULTIPART}`);
  const whole = await body.whole(options);
  const source = type.type === MULTIPART ? multipartFields(new Multipart(body, type, whole)) : pairsOf(whole, type);
  const fields: FormField[] = [];
  let count = 0;
  for await (const field of source) {
    if (++count > body.limits.maxFormFields) throw body.refusal(new Fault('TOO_MANY_FORM_FIELDS'));
    if (field !== undefined) fields.push(field);
  }
  return fields;
}

function pairsOf(whole: Buffer, { params }: MediaType): Iterable<FormField> {
  // A form posted from a saved file may have a byte-order mark and trailing line breaks. Neither is part of a value.
  const marked = stripBom(whole).charset && Buffer.from(expectText('The body', whole, undefined));
  const text = (marked || whole).toString('latin1').replace(/(?<![\r\n])[\r\n]+$/, '');
  // A browser names its charset in a hidden field `_charset_`, where the form has one.
  const label = marked ? undefined : (params.charset ?? /(?:^|&)_charset_=([\w-]+)/.exec(text)?.[1]);
  return urlencodedPairs(text, expectCharset('The body', label));
}

/** Yields undefined for a file input in which no file was chosen. */
async function* multipartFields(parts: Multipart): AsyncGenerator<FormField | undefined> {
  const unlimited = { limit: Infinity };
  for await (const part of parts) {
    const { name, filename, type } = part;
    if (filename === undefined) {
      const text = await part.text(unlimited);
      if (name === '_charset_' && text !== '') parts.charset = expectCharset('The body', text);
      yield [name, text];
    } else {
      const bytes = await part.bytes(unlimited);
      yield filename === '' && bytes.length === 0 ? undefined : [name, new File([bytes], filename, { type })];
    }
  }
}
