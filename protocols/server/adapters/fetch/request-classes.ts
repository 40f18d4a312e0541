// The `Request` that an application is given. It has to pass for one of Node's own in `fetch(request)` and
// `new Request(request)`, which read its internal state and not its getters.
import type { IncomingHeaders } from '../../../wire/http/fields.js';
import type { LazyAbort } from './lazy-abort.js';

/** What a `Request` is made from. */
export interface RequestSource {
  readonly url: string;
  readonly method: string;
  readonly headers: IncomingHeaders;
  readonly openBody: (() => ReadableStream<Uint8Array>) | undefined;
  readonly abort: LazyAbort;
}

/** The constructor throws a `TypeError` if the URL is malformed. */
type RequestClass = new (source: RequestSource) => Request;

/** `Request` as a base class. Its declaration has properties where Node has accessors, and those cannot be overridden. */
type BaseClass = new (url: string, init?: RequestInit) => object;

/** The Fetch API writes these methods in upper case, and leaves any other as it is. */
const NORMALIZED_METHOD = /^(?:DELETE|GET|HEAD|OPTIONS|POST|PUT)$/i;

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
    readonly #abort: LazyAbort;

    constructor({ url, method, headers, openBody, abort }: RequestSource) {
      // Node does much less work if there is no second argument.
      super(url, method === 'GET' ? undefined : { method, body: openBody?.(), duplex: 'half' });
      appendAll(this.headers, headers);
      this.#abort = abort;
      abort.relayTo(innerSignal.call(this));
    }

    get signal(): AbortSignal {
      return this.#abort.signal;
    }

    /** Node aborts a clone only if the original was constructed with a signal. */
    clone(): Request {
      return new Native(Native.prototype.clone.call(this), { signal: this.signal });
    }
  }
  return passFor(Native, EagerRequest);
}

/** Answers for the method, URL, headers and signal, and makes a real `Request` when Node's code asks for its state. */
function defineLazyRequest(Native: typeof Request, Eager: RequestClass, symbols: readonly symbol[]): RequestClass {
  class LazyRequest {
    readonly #source: RequestSource;
    readonly #url: string;
    #headers: Headers | undefined = undefined;
    #real: Request | undefined = undefined;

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

    clone(): Request {
      return this.#upToDate().clone();
    }

    /** The application may have changed headers that it was given before the real request existed. */
    #upToDate(): Request {
      this.#real ??= new Eager(this.#source);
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
