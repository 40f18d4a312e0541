import { z } from 'zod';
import { callback, limit, parseOptions } from '../../../../runtime/internal.js';
import { isSupported } from '../../../common/codings/names.js';
import { parseField } from '../../../wire/headers/parsed.js';
import { declaredLength, type OutgoingHeaders, type Payload, sizeOf } from '../../../wire/http/fields.js';
import type { RequestHead } from '../../../wire/http/request-head.js';
import { type Command, type Commands, NO_COMMANDS, type StreamEvent } from '../commands.js';
import { acceptedCodings, addToVary } from '../negotiation.js';
import type { Stream, StreamHandler } from '../stream-handler.js';
import { type Coding, Compressor, compressNow } from './compressor.js';

/** The options of `compress`. */
export interface CompressOptions {
  /** In the server's order of preference. `zstd` is left out if Node lacks it. Default: `['br', 'gzip', 'zstd']`. */
  encodings?: readonly Coding[];
  /** A body that is known to be smaller is sent as it is. Default: 1024 bytes. */
  threshold?: number;
  /** Whether a type such as `text/html` is worth compressing. Default: text, JSON, XML, scripts and plain fonts. */
  types?: (type: string) => boolean;
  /** Buffers streamed pieces for a better ratio, instead of flushing each one. Event streams are always flushed. */
  buffering?: boolean;
  /** From 1 to 9. Default: 6. */
  gzipLevel?: number;
  /** From 0 to 11. Default: 4. */
  brotliQuality?: number;
  /** From 1 to 19. Default: 3. */
  zstdLevel?: number;
}

const COMPRESSIBLE =
  /^text\/|[/+](?:json|xml|yaml)$|^application\/(?:javascript|wasm|(?:x-)?ndjson|jsonl)$|^font\/[ot]tf$/;

const schema = z.lazy(() =>
  z.strictObject({
    encodings: z
      .array(z.enum(['br', 'gzip', 'zstd']))
      .default(['br', 'gzip', 'zstd'])
      .transform((codings) => codings.filter(isSupported)),
    threshold: limit(0).default(1024),
    types: callback<(type: string) => boolean>().optional(),
    buffering: z.boolean().default(false),
    gzipLevel: z.int().min(1).max(9).default(6),
    brotliQuality: z.int().min(0).max(11).default(4),
    zstdLevel: z.int().min(1).max(19).default(3),
  }),
);

type Settings = z.output<typeof schema>;
type Head = Extract<Command, { status: number }>;

/** A body up to this size is cheaper to compress synchronously than on the thread pool. */
const SMALL = 16 * 1024;
const CODING_IN_TAG = /\+(?:br|gzip|zstd)"/g;

/**
 * Makes a stream handler that compresses responses with Brotli, gzip or zstd.
 * @example httpServer({ port: 8080, routes, streamHandlers: [compress()] })
 */
export function compress(options: CompressOptions = {}): StreamHandler {
  const settings = parseOptions('compress', schema, options);
  const handler: StreamHandler<Compression> = {
    init(stream, request) {
      stream.state = new Compression(stream, request, settings);
      return stream.state.pass(stream.next.init(withPlainTags(request)));
    },
    data: (stream, data, trailers) => stream.state.pass(stream.next.data(data, trailers)),
    info: (stream, event) => stream.state.info(event),
    terminate: (stream) => stream.state?.close(),
  };
  return handler as StreamHandler;
}

/**
 * A compressed response has its own entity tag, which the handler does not know. This adds the original tag to any
 * precondition that names the compressed one.
 */
function withPlainTags(request: RequestHead): RequestHead {
  let { headers } = request;
  for (const name of ['if-match', 'if-none-match']) {
    const given = headers[name];
    const plain = given?.replace(CODING_IN_TAG, '"');
    if (plain !== given) headers = Object.assign(Object.create(null), headers, { [name]: `${given}, ${plain}` });
  }
  return headers === request.headers ? request : { ...request, headers };
}

/** Compresses one response. While the thread pool is working, later commands are queued so that they stay in order. */
class Compression {
  readonly #stream: Stream;
  readonly #request: RequestHead;
  readonly #settings: Settings;
  #isEnabled: boolean;
  #queue: Command[] = [];
  #next = 0;
  #compressor: Compressor | undefined = undefined;
  #flushes = true;
  #isBusy = false;
  /** The commands that carry the thread pool's latest output. */
  #ready: Commands = NO_COMMANDS;

  constructor(stream: Stream, request: RequestHead, settings: Settings) {
    this.#stream = stream;
    this.#request = request;
    this.#settings = settings;
    this.#isEnabled = request.method !== 'CONNECT';
  }

  info(event: StreamEvent): Commands {
    if (event.type !== 'message' || event.message !== this) return this.pass(this.#stream.next.info(event));
    this.#isBusy = false;
    return [...this.#ready, ...this.pass(NO_COMMANDS)];
  }

  pass(commands: Commands): Commands {
    const out: Command[] = [];
    this.#queue.push(...commands);
    while (!this.#isBusy && this.#next < this.#queue.length) this.#take(this.#queue[this.#next++] as Command, out);
    if (this.#next * 2 >= this.#queue.length) {
      this.#queue = this.#queue.slice(this.#next);
      this.#next = 0;
    }
    return out;
  }

  close(): void {
    this.#compressor?.close();
  }

  #take(command: Command, out: Command[]): void {
    const compressor = this.#compressor;
    const { type } = command;
    if (type === 'setOptions') this.#isEnabled &&= command.options.compress !== false;
    if (this.#isEnabled && (type === 'response' || type === 'errorResponse' || type === 'headers')) {
      this.#isEnabled = false;
      this.#begin(command, out);
    } else if (compressor !== undefined && type === 'data') {
      const pieces = [command.data];
      let { fin } = command;
      // Pieces that are already waiting share one flush.
      for (let later = this.#queue[this.#next]; later?.type === 'data' && !fin; later = this.#queue[++this.#next]) {
        pieces.push(later.data);
        fin = later.fin;
      }
      this.#work(pieces, fin ? 'end' : this.#flushes ? 'flush' : 'hold', (data) => [{ type: 'data', data, fin }]);
    } else if (compressor !== undefined && (type === 'trailers' || type === 'stop')) {
      this.#work([], 'end', (data) => [{ type: 'data', data, fin: type === 'stop' }, command]);
    } else {
      out.push(command);
    }
  }

  #begin(command: Head, out: Command[]): void {
    const settings = this.#settings;
    const body = 'body' in command ? command.body : undefined;
    const isHead = this.#request.method === 'HEAD';
    const type = parseField('content-type', String(command.headers['content-type']))?.type;
    const length = body === undefined || (isHead && body.length === 0) ? declaredLength(command.headers) : sizeOf(body);
    if (command.status === 304 || !this.#isWorthIt(command, type, length)) {
      out.push(command.status === 304 ? this.#notModified(command) : command);
      return;
    }
    const [coding] = acceptedCodings(this.#request.headers, settings.encodings);
    const varied = { ...command.headers, vary: addToVary(command.headers.vary, 'accept-encoding') };
    const headers = coding === undefined ? varied : compressedHeaders(varied, coding);
    if (coding === undefined) {
      out.push({ ...command, headers });
    } else if (isHead || body === undefined) {
      out.push(isHead && body ? ({ ...command, headers, body: '' } as Command) : { ...command, headers });
      if (!isHead) this.#compressor = new Compressor(coding, settings);
      this.#flushes = !settings.buffering || type === 'text/event-stream';
    } else if (body.length <= SMALL) {
      out.push({ ...command, headers, body: compressNow(coding, settings, body) } as Command);
    } else {
      this.#compressor = new Compressor(coding, settings);
      this.#work([body], 'end', (data) => [{ ...command, headers, body: data } as Command]);
    }
  }

  #isWorthIt({ status, headers }: Head, type: string | undefined, length = Infinity): boolean {
    const { threshold, types = (name) => COMPRESSIBLE.test(name) } = this.#settings;
    if (status === 204 || status === 206 || type === undefined || length === 0 || length < threshold) return false;
    return (
      headers['content-encoding'] === undefined &&
      !/no-transform/i.test(String(headers['cache-control'])) &&
      types(type)
    );
  }

  /** A 304 must carry the entity tag of the client's copy, which may be a compressed one. */
  #notModified(command: Head): Head {
    const { headers } = command;
    const known = this.#request.headers['if-none-match'] ?? '';
    const coding = this.#settings.encodings.find((each) => known.includes(tagged(headers.etag, each) ?? '\0'));
    if (coding === undefined) return command;
    return {
      ...command,
      headers: { ...headers, etag: tagged(headers.etag, coding), vary: addToVary(headers.vary, 'accept-encoding') },
    };
  }

  #work(pieces: readonly Payload[], mode: 'hold' | 'flush' | 'end', then: (data: Buffer) => Commands): void {
    this.#isBusy = true;
    this.#compressor?.run(pieces, mode, (result) => {
      this.#ready =
        result instanceof Error ? [{ type: 'abort', reason: { kind: 'error', error: result } }] : then(result);
      if (mode === 'end') this.#compressor = undefined;
      this.#stream.send(this);
    });
  }
}

function tagged(etag: OutgoingHeaders[string], coding: Coding): string | undefined {
  return etag === undefined ? undefined : String(etag).replace(/"$/, `+${coding}"`);
}

function compressedHeaders(given: OutgoingHeaders, coding: Coding): OutgoingHeaders {
  const { 'content-length': _length, 'accept-ranges': _ranges, ...headers } = given;
  return {
    ...headers,
    'content-encoding': coding,
    ...(given.etag !== undefined && { etag: tagged(given.etag, coding) }),
  };
}
