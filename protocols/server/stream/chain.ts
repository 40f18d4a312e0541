import { type ExitReason, OptionsError, type Pid } from '../../../runtime/index.js';
import type { Address } from '../../../transports/address.js';
import type { ProxyHeader } from '../../../transports/proxy/header.js';
import type { TlsInfo } from '../../../transports/tls/options.js';
import type { IncomingHeaders } from '../../wire/http/fields.js';
import type { RequestHead } from '../../wire/http/request-head.js';
import type { Commands, StreamEvent } from './commands.js';
import type { HttpLimits } from './limits.js';
import type { Chain, Layer, ServerStream } from './server-stream.js';
import type { Stream, StreamHandler } from './stream-handler.js';

export function chainOf(
  handlers: readonly StreamHandler[],
  innermost: Chain['open'],
  annotate: Chain['annotate'],
): Chain {
  return {
    annotate,
    open: handlers.reduceRight(
      (inner, handler) => (stream) => new UserLayer(handler, stream, inner(stream)),
      innermost,
    ),
    earlyError: (error, first) =>
      handlers.reduceRight((response, handler) => handler.earlyError?.(error, response) ?? response, first),
  };
}

/** Runs a user's stream handler. This object is also the `stream` argument that the handler receives. */
class UserLayer implements Layer, Stream {
  readonly next: Layer;
  state: unknown = undefined;
  readonly #handler: StreamHandler;
  readonly #stream: ServerStream;
  /** Whether `init` has run. It never does if an outer handler answers the request itself. */
  #begun = false;

  constructor(handler: StreamHandler, stream: ServerStream, next: Layer) {
    this.#handler = handler;
    this.#stream = stream;
    this.next = next;
  }

  get id(): number {
    return this.#stream.id;
  }

  get connection(): Pid {
    return this.#stream.connection;
  }

  get peer(): Address {
    return this.#stream.peer;
  }

  get client(): Address {
    return this.#stream.origin.client;
  }

  get scheme(): 'http' | 'https' {
    return this.#stream.origin.scheme;
  }

  get requestId(): string | undefined {
    return this.#stream.requestId;
  }

  get proxy(): ProxyHeader | undefined {
    return this.#stream.host.socket.proxy;
  }

  get tls(): TlsInfo | undefined {
    return this.#stream.host.socket.tls;
  }

  get options(): HttpLimits {
    return this.#stream.options;
  }

  get route(): string | undefined {
    return this.#stream.route;
  }

  get status(): number | undefined {
    return this.#stream.status;
  }

  get cutReason(): string | undefined {
    return this.#stream.cutReason;
  }

  send(message: unknown): void {
    this.#stream.post({ type: 'message', message });
  }

  around(wrapper: (run: () => unknown) => unknown): void {
    this.#stream.addWrapper(wrapper);
  }

  init(request: RequestHead): Commands {
    this.#begun = true;
    return this.#handler.init ? checked('init', this.#handler.init(this, request)) : this.next.init(request);
  }

  data(data: Buffer, trailers?: IncomingHeaders): Commands {
    if (!this.#begun || !this.#handler.data) return this.next.data(data, trailers);
    return checked('data', this.#handler.data(this, data, trailers));
  }

  info(event: StreamEvent): Commands {
    return this.#begun && this.#handler.info ? checked('info', this.#handler.info(this, event)) : this.next.info(event);
  }

  terminate(reason: ExitReason): void {
    try {
      if (this.#begun) this.#handler.terminate?.(this, reason);
    } finally {
      this.next.terminate(reason);
    }
  }
}

function checked(callback: string, commands: Commands): Commands {
  if (Array.isArray(commands)) return commands;
  throw new OptionsError(`A stream handler's ${callback} must return an array of commands, and cannot be async`);
}
