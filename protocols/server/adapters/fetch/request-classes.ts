// The `Request` that an application is given. It has to pass for one of Node's own in `fetch(request)` and
// `new Request(request)`, which read its internal state and not its getters.
import { ignore } from '../../../../runtime/internal.js';
import { webStreamOf } from '../../../common/web-body.js';
import { type IncomingHeaders, NO_FIELDS } from '../../../wire/http/fields.js';
import type { LazyAbort } from './lazy-abort.js';

/** What a `Request` is made from. */
export interface RequestSource {
  readonly url: string;
  readonly method: string;
  readonly headers: IncomingHeaders;
  readonly body: AsyncIterable<Buffer> | undefined;
  readonly abort: LazyAbort;
}

/** The constructor throws a `TypeError` if the URL is malformed. */
type RequestClass = new (source: RequestSource) => Request;

/** `Request` as a base class. Its declaration has properties where Node has accessors, and those cannot be overridden. */
type BaseClass = new (input: string | Request, init?: RequestInit) => object;

/** The Fetch API writes these methods in upper case, and leaves any other as it is. */
const NORMALIZED_METHOD = /^(?:DELETE|GET|HEAD|OPTIONS|POST|PUT)$/i;

const UTF8 = new TextDecoder();

let chosen: RequestClass | undefined;

/** The classes are defined on first use, because reading the global `Request` loads Node's `fetch`. */
export function requestClass(): RequestClass {
  if (chosen !== undefined) return chosen;
  const eager = defineEagerRequest(Request);
  // Up to Node 22 the state is kept under symbols, which a getter can stand in for. Later it is in private fields.
  const symbols = Object.getOwnPropertySymbols(new Request('http://localhost/'));
  chosen = symbols.some((key) => key.description === 'state') ? defineLazyRequest(Request, eager, symbols) : eager;
  return chosen;
}

/** A real `Request`, of which only the signal waits until it is used. */
function defineEagerRequest(Native: typeof Request): RequestClass {
  const innerSignal = Object.getOwnPropertyDescriptor(baseOf(Native.prototype), 'signal')?.get as () => AbortSignal;

  class EagerRequest extends (Native as BaseClass) {
    declare readonly headers: Headers;
    declare readonly bodyUsed: boolean;
    readonly #abort: LazyAbort;
    readonly #pieces: AsyncIterable<Buffer> | undefined;
    readonly #stream: ReadableStream | undefined;

    /** A clone takes its state from `copy`. */
    constructor({ url, method, headers, body: pieces, abort }: RequestSource, copy?: Request) {
      const body = pieces && webStreamOf(pieces);
      // Node does much less work if there is no second argument.
      super(copy ?? url, copy !== undefined || method === 'GET' ? undefined : { method, body, duplex: 'half' });
      appendAll(this.headers, headers);
      this.#abort = abort;
      this.#pieces = pieces;
      this.#stream = body;
      abort.relayTo(innerSignal.call(this));
    }

    get signal(): AbortSignal {
      return this.#abort.signal;
    }

    /** Reads past the stream, unless something has used it or, as `clone()` does, locked it. */
    text(): Promise<string> {
      if (!this.#pieces || !this.#stream || this.#stream.locked || this.bodyUsed)
        return Native.prototype.text.call(this);
      markUsed(this.#stream);
      return textOf(this.#pieces);
    }

    json(): Promise<unknown> {
      return this.text().then(JSON.parse);
    }

    /** Node's own clone would follow only a signal that was given to the constructor. */
    clone(): Request {
      const copy = Native.prototype.clone.call(this);
      const source = { url: copy.url, method: copy.method, headers: NO_FIELDS, body: undefined };
      return new EagerRequest({ ...source, abort: this.#abort.dependent() }, copy) as object as Request;
    }
  }
  return passFor(Native, EagerRequest);
}

/** Answers the usual questions itself, and makes a real `Request` when Node's code asks for its state. */
function defineLazyRequest(Native: typeof Request, Eager: RequestClass, symbols: readonly symbol[]): RequestClass {
  class LazyRequest {
    readonly #source: RequestSource;
    readonly #url: string;
    #headers: Headers | undefined = undefined;
    #real: Request | undefined = undefined;
    #isRead = false;

    constructor(source: RequestSource) {
      this.#source = source;
      this.#url = new URL(source.url).href;
    }

    get method(): string {
      const { method } = this.#source;
      return method !== 'GET' && NORMALIZED_METHOD.test(method) ? method.toUpperCase() : method;
    }

    get url(): string {
      return this.#url;
    }

    get headers(): Headers {
      this.#headers ??= this.#real?.headers ?? appendAll(new Headers(), this.#source.headers);
      return this.#headers;
    }

    get signal(): AbortSignal {
      return this.#source.abort.signal;
    }

    text(): Promise<string> {
      const { body } = this.#source;
      if (body === undefined || this.#isRead || this.#real !== undefined) return this.#upToDate().text();
      this.#isRead = true;
      return textOf(body);
    }

    json(): Promise<unknown> {
      return this.text().then(JSON.parse);
    }

    clone(): Request {
      return this.#upToDate().clone();
    }

    /** The application may have changed headers that it was given before the real request existed. */
    #upToDate(): Request {
      if (this.#real === undefined) {
        this.#real = new Eager(this.#source);
        if (this.#isRead) markUsed(this.#real.body as ReadableStream);
      }
      const { headers } = this.#real;
      if (this.#headers !== undefined && this.#headers !== headers) copyHeaders(this.#headers, headers);
      return this.#real;
    }

    static {
      for (const key of symbols) {
        Object.defineProperty(LazyRequest.prototype, key, {
          get(this: LazyRequest) {
            return Reflect.get(this.#upToDate(), key);
          },
        });
      }
    }
  }
  Object.setPrototypeOf(LazyRequest.prototype, Native.prototype);
  return passFor(Native, LazyRequest);
}

/** Lets `new request.constructor(url)` make an ordinary request. */
function passFor(Native: typeof Request, Class: new (source: RequestSource) => object): RequestClass {
  Object.defineProperty(Class.prototype, 'constructor', { value: Native });
  return Class as RequestClass;
}

/** Node's own prototype, which is further up the chain if a library has replaced the global with a subclass. */
function baseOf(prototype: object): object {
  const parent = Object.getPrototypeOf(prototype);
  return 'signal' in parent ? baseOf(parent) : prototype;
}

async function textOf(body: AsyncIterable<Buffer>): Promise<string> {
  const pieces: Buffer[] = [];
  for await (const piece of body) pieces.push(piece);
  return UTF8.decode(pieces.length === 1 ? pieces[0] : Buffer.concat(pieces));
}

/** Leaves a stream locked and disturbed, as reading it would, and pulls nothing from it. */
function markUsed(stream: ReadableStream): void {
  stream.getReader().cancel().catch(ignore);
}

function appendAll(headers: Headers, fields: IncomingHeaders): Headers {
  for (const name in fields) headers.append(name, fields[name] as string);
  return headers;
}

function copyHeaders(from: Headers, to: Headers): void {
  const [wanted, present] = [[...from], [...to]];
  if (wanted.join('\n') === present.join('\n')) return;
  for (const [name] of present) to.delete(name);
  for (const [name, value] of wanted) to.append(name, value);
}
