// The methods of a request that decode its body.

import { isSchema, parseOptions, type StandardSchema } from '../../../../runtime/internal.js';
import { isJson } from '../../../wire/headers/media-type.js';
import type { IncomingHeaders } from '../../../wire/http/fields.js';
import { knownCharset } from '../../../wire/http/text.js';
import { matchData, matchForm, Unreadable } from '../matching.js';
import { expectJson, expectText, typeOfContent, wrongType } from './content.js';
import { readForm } from './form.js';
import { Multipart } from './multipart.js';
import { partsSchema, wholeSettings } from './options.js';
import type { RequestBody } from './request-body.js';
import type { Part, PartsOptions, TextOptions, WholeOptions } from './types.js';

interface Content {
  readonly headers: IncomingHeaders;
  readonly body: RequestBody;
}

export async function textOf(req: Content, options?: TextOptions): Promise<string> {
  const settings = wholeSettings(options, 'text');
  const { charset = settings.charset } = typeOfContent('The body', req.headers).params;
  return expectText('The body', await req.body.whole(settings), charset);
}

export async function jsonOf(
  req: Content,
  first?: StandardSchema | WholeOptions,
  options?: WholeOptions,
): Promise<unknown> {
  const type = typeOfContent('The body', req.headers);
  if (!isJson(type.type)) throw wrongType(type, 'application/json');
  const bytes = await req.body.whole(wholeSettings(isSchema(first) ? options : first));
  // JSON is UTF-8 (RFC 8259 §8.1), so a charset that we do not know can be ignored.
  const data = expectJson(expectText('The body', bytes, knownCharset(type.params.charset ?? 'utf-8')));
  return isSchema(first) ? matchData('The body', first, data, bytes.length) : data;
}

export async function formOf(
  req: Content,
  first?: StandardSchema | TextOptions,
  options?: TextOptions,
): Promise<unknown> {
  const type = typeOfContent('The body', req.headers);
  const fields = await readForm(req.body, type, wholeSettings(isSchema(first) ? options : first, 'text'));
  if (isSchema(first)) return matchForm(fields, first);
  const form = new FormData();
  for (const [name, value] of fields) {
    if (value instanceof Unreadable) throw value.error();
    form.append(name, value);
  }
  return form;
}

export function partsOf(req: Content, options: PartsOptions = {}): AsyncIterable<Part> {
  const settings = parseOptions('parts', partsSchema, options);
  const type = typeOfContent('The body', req.headers);
  if (!type.type.startsWith('multipart/')) throw wrongType(type, 'multipart/form-data');
  return req.body.asParts(() => new Multipart(req.body, type, settings));
}
