import { isJson } from '../../../wire/headers/media-type.js';
import { parseField } from '../../../wire/headers/parsed.js';
import { isPayload, type Payload, sizeOf } from '../../../wire/http/fields.js';
import { type Validators, wantedRange } from '../../request/response/conditions.js';
import { contentOf, replyWithContent, replyWithRangeParts, unsatisfiable } from '../../request/response/ranges.js';
import { HttpError, RequestError } from '../../stream/errors.js';
import type { Dimension } from '../../stream/negotiation.js';
import { acceptedOffers, addToVary } from '../../stream/negotiation.js';
import type { AnyStep, RestRange } from './definition.js';
import type { Resource } from './resource.js';

/** The representation of a resource that was negotiated for one request. */
export class Representation {
  /** The value of `content-type`. */
  type: string | undefined = undefined;
  readonly #resource: Resource;
  #provide: AnyStep | undefined = undefined;
  #ranges: Record<string, 'auto' | AnyStep<readonly RestRange[]>> = {};

  constructor(resource: Resource) {
    this.#resource = resource;
  }

  /** Chooses the type, language and charset, or throws a 406. */
  async negotiate(): Promise<void> {
    const resource = this.#resource;
    const { req } = resource;
    const providers = await resource.ask('contentTypesProvided');
    const types = providers && Object.keys(providers);
    const chosen = types && (await this.#chooseWithCharset(types));
    req.mediaType = chosen?.type ?? this.#choose('accept', types);
    this.#provide = providers?.[req.mediaType ?? ''];
    req.language = this.#choose('accept-language', await resource.ask('languagesProvided'));
    if (req.language !== undefined) req.setRespHeader('content-language', req.language);
    req.charset = parseField('content-type', req.mediaType)?.params.charset;
    this.type = req.mediaType;
    if (needsCharset(req.mediaType)) {
      const charsets = await resource.ask('charsetsProvided');
      // The header `accept` can name a charset too.
      if (charsets !== undefined && charsets.length > 1) this.#varyBy('accept');
      const preferred = this.#choose('accept-charset', charsets);
      req.charset = chosen?.charset ?? preferred ?? 'utf-8';
      this.type = `${req.mediaType}; charset=${req.charset}`;
    }
    const ranges = await resource.ask('rangesProvided');
    if (ranges !== undefined) req.setRespHeader('accept-ranges', Object.keys(ranges).join(', ') || 'none');
    this.#ranges = ranges ?? {};
    for (const name of (await resource.ask('variances')) ?? []) this.#varyBy(name);
  }

  /** Answers a GET or HEAD. */
  async send(validators: Validators): Promise<void> {
    const resource = this.#resource;
    const { req } = resource;
    const range = wantedRange(req, validators);
    const rangeProvider = range && Object.hasOwn(this.#ranges, range.unit) ? this.#ranges[range.unit] : undefined;
    if (range !== undefined && rangeProvider !== undefined) {
      req.range = range;
      const satisfiable = (await resource.ask('rangeSatisfiable')) ?? true;
      if (satisfiable !== true) throw unsatisfiable(range.unit, satisfiable ? satisfiable.total : undefined);
      if (rangeProvider !== 'auto') return this.#sendRanges(range.unit, await resource.run(rangeProvider));
    }
    const made = this.#provide && (await resource.run(this.#provide));
    if (made !== undefined || (this.#provide && req.respBody === undefined)) req.setRespBody(this.#encode(made));
    if (rangeProvider === undefined || req.respBody === undefined) return this.conclude();
    this.#setContentType();
    return replyWithContent(resource.response, 200, {}, contentOf(req.respBody), range);
  }

  /** Sends the response, with the preset body if there is one. */
  async conclude(status?: number): Promise<void> {
    const { req } = this.#resource;
    const hasBody = req.respBody !== undefined;
    if (hasBody) this.#setContentType();
    else req.deleteRespHeader('content-language');
    req.reply(status ?? (!hasBody ? 204 : (await this.#resource.ask('multipleChoices')) ? 300 : 200));
  }

  #setContentType(): void {
    const { req } = this.#resource;
    if (this.type !== undefined && req.respHeader('content-type') === undefined)
      req.setRespHeader('content-type', this.type);
  }

  #sendRanges(unit: string, ranges: readonly RestRange[]): Promise<void> {
    if (ranges.length === 0) throw unsatisfiable(unit, undefined);
    const parts = ranges.map(({ from, to, total, body }) => {
      const payload = this.#encode(body);
      return { range: `${unit} ${from}-${to}/${total ?? '*'}`, size: sizeOf(payload), body: [payload] };
    });
    this.#setContentType();
    return replyWithRangeParts(this.#resource.response, {}, parts);
  }

  /** Chooses the type and the charset together, if `accept` names a charset (RFC 9110 §12.5.1). */
  async #chooseWithCharset(types: readonly string[]): Promise<{ type: string; charset?: string } | undefined> {
    const resource = this.#resource;
    const { req } = resource;
    if (!parseField('accept', req.headers.accept)?.some(({ params }) => params.charset !== undefined)) return undefined;
    const variants = new Map<string, { type: string; charset?: string }>();
    for (const type of types) {
      req.mediaType = type;
      const charsets = needsCharset(type) ? await resource.ask('charsetsProvided') : undefined;
      if (charsets === undefined) variants.set(type, { type });
      for (const charset of acceptedOffers(req.headers, 'accept-charset', charsets ?? [])) {
        variants.set(`${type}; charset=${charset}`, { type, charset });
      }
    }
    if (types.length > 1) this.#varyBy('accept');
    return variants.get(this.#choose('accept', [...variants.keys()]) as string);
  }

  #choose(header: Dimension, offers: readonly string[] | undefined): string | undefined {
    if (offers === undefined) return undefined;
    if (offers.length > 1) this.#varyBy(header);
    const choice = this.#resource.req.negotiate(header, offers);
    if (choice === undefined) throw new HttpError(406, `The header "${header}" allows none of: ${offers.join(', ')}`);
    return choice;
  }

  #varyBy(name: string): void {
    const { req } = this.#resource;
    req.setRespHeader('vary', addToVary(req.respHeader('vary'), name));
  }

  #encode(body: unknown): Payload {
    const { mediaType, charset = 'utf-8' } = this.#resource.req;
    if (typeof body === 'string') return encodeText(body, charset.toLowerCase());
    if (isPayload(body)) return body;
    if (body !== undefined && isJson(parseField('content-type', mediaType)?.type ?? '')) return JSON.stringify(body);
    throw new RequestError('INVALID_BODY', `rest: the provider of ${mediaType} must return its body, or reply`);
  }
}

function needsCharset(mediaType: string | undefined): boolean {
  const parsed = parseField('content-type', mediaType);
  return parsed?.type.startsWith('text/') === true && parsed.params.charset === undefined;
}

function encodeText(text: string, charset: string): Payload {
  if (charset === 'utf-8' || (charset === 'us-ascii' && !/[^\0-\x7f]/.test(text))) return text;
  if (charset === 'utf-16le') return Buffer.from(text, 'utf16le');
  if (charset === 'iso-8859-1' && !/[^\0-\xff]/.test(text)) return Buffer.from(text, 'latin1');
  if (charset === 'us-ascii' || charset === 'iso-8859-1')
    throw new HttpError(406, `This text does not fit in ${charset}`);
  throw new RequestError('INVALID_BODY', `rest: this text cannot be encoded as ${charset}; return it as bytes`);
}
