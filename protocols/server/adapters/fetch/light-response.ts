// Node's `Response` makes a `ReadableStream` for every body, which costs more than the rest of a small request. This one
// keeps text and bytes as they are. Whatever is unusual or wrong goes to Node's class, so results and errors are Node's.
import { ignore } from '../../../../runtime/internal.js';
import { emptyRecord, fieldName, isFieldValue, type OutgoingHeaders, type Payload } from '../../../wire/http/fields.js';

type Fields = Record<string, string>;
type Body = ConstructorParameters<typeof Response>[0];

/** A response that can be sent without reading a stream. */
export interface WholeContent {
  readonly headers: OutgoingHeaders;
  readonly body: Payload;
}

const TEXT = 'text/plain;charset=UTF-8';
const NO_INIT: ResponseInit = Object.freeze({});
/** A value that `Headers` keeps as it is: it has no control character, and no whitespace at either end. */
const PLAIN_VALUE = /^(?![ \t])[\t\x20-\x7e\x80-\xff]*(?<![ \t])$/;

/** The class that was the global before. It is read late, because that loads Node's `fetch`. */
let Native: typeof Response;
let take: (response: Response) => WholeContent | undefined;
let inherit: () => void;

class LightResponse {
  #status = 200;
  #statusText = '';
  /** A plain record until the application asks for `Headers`. */
  #headers: Fields | Headers;
  #payload: Payload | null = null;
  #isSent = false;
  /** Once this exists, it holds the body. */
  #native: Response | undefined = undefined;

  constructor(body: Body = null, init: ResponseInit | undefined = undefined) {
    const headers = isPlainBody(body) ? plainHeadersOf(init, body !== null) : undefined;
    if (headers === undefined) {
      this.#native = new Native(body, init);
      this.#status = this.#native.status;
      this.#statusText = this.#native.statusText;
      this.#headers = this.#native.headers;
      return;
    }
    this.#status = init?.status ?? 200;
    this.#statusText = init?.statusText ?? '';
    this.#headers = typeof body === 'string' ? withDefaultType(headers, TEXT) : headers;
    this.#payload = body instanceof Uint8Array ? new Uint8Array(body) : (body as string | null);
  }

  static json(...args: Parameters<typeof Response.json>): Response {
    const [data, init] = args;
    const headers = args.length > 0 ? plainHeadersOf(init, true) : undefined;
    if (headers === undefined) return Native.json(...args);
    const text: string | undefined = JSON.stringify(data);
    if (text === undefined) return Native.json(undefined);
    const response = new LightResponse(null, { status: init?.status, statusText: init?.statusText });
    response.#headers = withDefaultType(headers, 'application/json');
    response.#payload = text;
    return response as unknown as Response;
  }

  /** Node's own responses count too, such as those from `fetch`. A subclass is tested in the usual way. */
  static [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: `this` is the class on the right of `instanceof`.
    return Function.prototype[Symbol.hasInstance].call(this === LightResponse ? Native : this, value);
  }

  #headersObject(): Headers {
    if (!(this.#headers instanceof Headers)) this.#headers = new Headers(Object.entries(this.#headers));
    return this.#headers;
  }

  #withBody(): Response {
    if (this.#native !== undefined) return this.#native;
    this.#native = new Native(this.#payload, { status: this.#status, statusText: this.#statusText });
    this.#payload = null;
    if (this.#isSent) this.#native.body?.getReader().read().catch(ignore);
    return this.#native;
  }

  /** Node's response with the present headers, from which `blob()` and `formData()` take the media type. */
  #upToDate(): Response {
    const native = this.#withBody();
    const headers = this.#headersObject();
    if (headers === native.headers) return native;
    for (const name of [...native.headers.keys()]) native.headers.delete(name);
    for (const [name, value] of headers) native.headers.append(name, value);
    return native;
  }

  #clone(): object {
    if (this.#native !== undefined || this.#isSent) return this.#upToDate().clone();
    const copy = new LightResponse(null, { status: this.#status, statusText: this.#statusText });
    copy.#headers = new Headers(this.#headersObject());
    copy.#payload = this.#payload instanceof Uint8Array ? new Uint8Array(this.#payload) : this.#payload;
    return copy;
  }

  static {
    take = (response) => {
      // A subclass may override any getter, so it is read in the ordinary way.
      if (!(#native in response) || Object.getPrototypeOf(response) !== LightResponse.prototype) return undefined;
      if (response.#native !== undefined || response.#isSent) return undefined;
      const headers = response.#headers instanceof Headers ? fieldsOf(response.#headers) : response.#headers;
      if (headers['content-encoding'] !== undefined) return undefined;
      const body = response.#payload ?? '';
      response.#isSent = response.#payload !== null;
      // The server would label text as text, but the application has removed that header.
      return { headers, body: typeof body === 'string' && !headers['content-type'] ? Buffer.from(body) : body };
    };

    /** The members that need no native response, or only its body. */
    const answers: Record<PropertyKey, ((response: LightResponse) => unknown) | undefined> = {
      type: () => 'default',
      url: () => '',
      redirected: () => false,
      status: (response) => response.#status,
      ok: (response) => response.#status < 300,
      statusText: (response) => response.#statusText,
      headers: (response) => response.#headersObject(),
      body: (response) => response.#withBody().body,
      bodyUsed: (response) => response.#native?.bodyUsed ?? response.#isSent,
      clone: (response) => response.#clone(),
    };

    // The members are listed from Node's class, since each version adds some. Each also accepts one of Node's own
    // responses as `this`, as in `Response.prototype.clone.call(fetched)`.
    inherit = () => {
      Object.setPrototypeOf(LightResponse, Native);
      Object.setPrototypeOf(LightResponse.prototype, Native.prototype);
      Object.defineProperty(LightResponse, 'name', { value: 'Response' });
      for (const [key, descriptor] of membersOf(Native.prototype)) {
        const original = descriptor.get ?? descriptor.value;
        if (key === 'constructor' || typeof original !== 'function') continue;
        const answer = answers[key];
        function member(this: object, ...args: unknown[]): unknown {
          if (!(#native in Object(this))) return original.apply(this, args);
          const response = this as LightResponse;
          return answer === undefined ? original.apply(response.#upToDate(), args) : answer(response);
        }
        const replacement = descriptor.get === undefined ? { value: member } : { get: member };
        Object.defineProperty(LightResponse.prototype, key, { ...descriptor, ...replacement });
      }
    };
  }
}

/** Makes the light class the global `Response`. */
export function installLightResponse(): void {
  if (Native === undefined) {
    Native = Response;
    inherit();
  }
  Object.defineProperty(globalThis, 'Response', { value: LightResponse, writable: true, configurable: true });
}

export function isLight(value: unknown): boolean {
  return Object.prototype.isPrototypeOf.call(LightResponse.prototype, value as object);
}

/** Takes the content of a light response whose body is still text or bytes. The body then counts as used. */
export function takeWholeContent(response: Response): WholeContent | undefined {
  return take(response);
}

/** The headers as the server takes them, with each cookie apart. */
export function fieldsOf(headers: Headers): OutgoingHeaders {
  const fields = emptyRecord<string | string[]>();
  for (const [name, value] of headers) fields[name] = value;
  if (fields['set-cookie'] !== undefined) fields['set-cookie'] = headers.getSetCookie();
  return fields;
}

/** The members of a prototype and of those above it, with the nearest last. */
function membersOf(prototype: object): [string | symbol, PropertyDescriptor][] {
  if (prototype === Object.prototype) return [];
  return [
    ...membersOf(Object.getPrototypeOf(prototype)),
    ...Reflect.ownKeys(prototype).map((key): [string | symbol, PropertyDescriptor] => [
      key,
      Object.getOwnPropertyDescriptor(prototype, key) as PropertyDescriptor,
    ]),
  ];
}

/** Node's versions differ over buffers that are shared, resizable or detached. A detached one has no bytes. */
function isPlainBody(body: unknown): boolean {
  if (body === null || typeof body === 'string') return true;
  if (!(body instanceof Uint8Array) || body.length === 0) return false;
  return body.buffer instanceof ArrayBuffer && !(body.buffer as { resizable?: boolean }).resizable;
}

/** A copy of the headers in `init`, or undefined if any part of `init` needs Node to convert it or to refuse it. */
function plainHeadersOf(init: ResponseInit = NO_INIT, hasBody: boolean): Fields | Headers | undefined {
  if (typeof init !== 'object' || init === null) return undefined;
  const { status = 200, statusText = '', headers } = init;
  if (!Number.isInteger(status) || status < 200 || status > 599) return undefined;
  if (hasBody && (status === 204 || status === 205 || status === 304)) return undefined;
  if (statusText !== '' && (typeof statusText !== 'string' || !isFieldValue(statusText))) return undefined;
  if (headers === undefined) return emptyRecord<string>();
  if (headers instanceof Headers) return new Headers(headers);
  if (headers === null || Object.getPrototypeOf(headers) !== Object.prototype) return undefined;
  if (Object.getOwnPropertySymbols(headers).length > 0) return undefined;
  const fields = emptyRecord<string>();
  for (const raw of Object.keys(headers)) {
    const name = fieldName(raw);
    const value = (headers as Record<string, unknown>)[raw];
    if (name === undefined || name === '__proto__' || fields[name] !== undefined) return undefined;
    if (typeof value !== 'string' || !PLAIN_VALUE.test(value)) return undefined;
    fields[name] = value;
  }
  return fields;
}

function withDefaultType(headers: Fields | Headers, type: string): Fields | Headers {
  if (!(headers instanceof Headers)) headers['content-type'] ??= type;
  else if (!headers.has('content-type')) headers.set('content-type', type);
  return headers;
}
