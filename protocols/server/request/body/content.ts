import { requestLabelsOf } from '../../../common/codings/names.js';
import type { MediaType } from '../../../wire/headers/media-type.js';
import { parseField } from '../../../wire/headers/parsed.js';
import { type IncomingHeaders, NO_FIELDS } from '../../../wire/http/fields.js';
import { decodeText, knownCharset, stripBom } from '../../../wire/http/text.js';
import { HttpError } from '../../stream/errors.js';
import { quote } from '../../stream/validation-error.js';

const UNTYPED: MediaType = { type: '', params: NO_FIELDS };

/** The media type of content that is about to be decoded. `type` is empty if there is no `content-type`. */
export function typeOfContent(subject: string, headers: IncomingHeaders): MediaType {
  expectNoCoding(subject, headers);
  const given = headers['content-type'];
  const type = given ? parseField('content-type', given) : UNTYPED;
  if (type === undefined) throw new HttpError(400, `${subject} has a malformed content-type`);
  return type;
}

export function expectNoCoding(subject: string, headers: IncomingHeaders): void {
  const coding = headers['content-encoding'];
  if (coding === undefined || requestLabelsOf(coding).length === 0) return;
  const message = `${subject} has the content-encoding ${quote(coding)}, which is not supported`;
  // RFC 9110 §12.5.3: this header tells the client that the 415 is about the coding, and not about the type.
  throw new HttpError(415, message, { headers: { 'accept-encoding': 'identity' } });
}

export function wrongType({ type }: MediaType, wanted: string): HttpError {
  return new HttpError(415, `The content-type must be ${wanted}, but is ${type === '' ? 'missing' : quote(type)}`);
}

export function expectCharset(subject: string, label = 'utf-8'): string {
  const charset = knownCharset(label);
  if (charset === undefined)
    throw new HttpError(415, `${subject} has the charset ${quote(label)}, which is not supported`);
  return charset;
}

/** Decodes by the byte-order mark, or else by the charset `label`. Invalid bytes throw, and no charset is guessed. */
export function expectText(subject: string, content: Buffer, label: string | undefined): string {
  const { bytes, charset = expectCharset(subject, label) } = stripBom(content);
  const text = decodeText(bytes, charset);
  if (text === undefined) throw notText(subject, charset);
  return text;
}

export function notText(subject: string, charset: string): HttpError {
  return new HttpError(400, `${subject} is not ${charset.toUpperCase()} text`);
}

/** More deeply nested JSON parses, but overflows the stack of code that walks it, including `JSON.stringify`. */
const MAX_DEPTH = 1000;

function isTooDeep(json: string): boolean {
  let depth = 0;
  let isInString = false;
  for (let at = 0; at < json.length && depth <= MAX_DEPTH; at++) {
    const character = json[at];
    if (character === '"') isInString = !isInString;
    else if (isInString) at += character === '\\' ? 1 : 0;
    else if (character === '[' || character === '{') depth++;
    else if (character === ']' || character === '}') depth--;
  }
  return depth > MAX_DEPTH;
}

export function expectJson(text: string): unknown {
  if (text.length > 2 * MAX_DEPTH && isTooDeep(text)) throw new HttpError(400, 'The body is nested too deeply');
  try {
    return JSON.parse(text);
  } catch (cause) {
    const fault = text.trim() === '' ? 'it is empty' : (cause as Error).message.replace(/\s+/g, ' ');
    throw new HttpError(400, `The body is not JSON: ${fault}`, { cause });
  }
}
