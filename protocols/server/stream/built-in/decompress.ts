import type { Transform } from 'node:stream';
import { z } from 'zod';
import { callback, limit, parseOptions, shutdown } from '../../../../runtime/internal.js';
import { DEFAULT_RATIO, exceedsRatio, inflaterFor, isCoding } from '../../../common/inflation.js';
import { Fault, type FaultCode } from '../../../wire/http/fault.js';
import { emptyRecord, type IncomingHeaders } from '../../../wire/http/fields.js';
import type { RequestHead } from '../../../wire/http/request-head.js';
import { type Command, type Commands, errorResponse, NO_COMMANDS } from '../commands.js';
import { publishRefusal } from '../events.js';
import type { Stream, StreamHandler } from '../stream-handler.js';

/** The options of `decompress`. */
export interface DecompressOptions {
  /** How many times larger a body may become, once it has passed 1 MiB. Default: 200. */
  maxRatio?: number;
  /** Which requests to decompress. Default: all. */
  when?: (request: RequestHead) => boolean;
}

const schema = z.strictObject({
  maxRatio: limit().default(DEFAULT_RATIO),
  when: callback<(request: RequestHead) => boolean>().optional(),
});

/** How much compressed input may wait for zlib. */
const WINDOW = 32 * 1024;
const NO_BYTES = Buffer.alloc(0);

/**
 * Makes a stream handler that decompresses request bodies in gzip, deflate or Brotli, no faster than they are read. The
 * server's limits on a body apply to the decompressed bytes.
 * @example httpServer({ port: 8080, routes, streamHandlers: [decompress()] })
 */
export function decompress(options: DecompressOptions = {}): StreamHandler {
  const { maxRatio, when } = parseOptions('decompress', schema, options);
  const handler: StreamHandler<Decompression | undefined> = {
    init(stream, request) {
      const coding = request.headers['content-encoding']?.toLowerCase();
      if (!isCoding(coding) || when?.(request) === false) return stream.next.init(request);
      const headers = Object.assign(emptyRecord<string>(), request.headers);
      for (const name of ['content-encoding', 'content-length']) delete headers[name];
      if (request.bodyLength === 0) return stream.next.init({ ...request, headers });
      stream.state = new Decompression(stream, (first) => inflaterFor(coding, first), maxRatio);
      return stream.state.pass(stream.next.init({ ...request, headers, bodyLength: undefined }));
    },
    data: (stream, data, trailers) => stream.state?.receive(data, trailers) ?? stream.next.data(data, trailers),
    info({ state, next }, event) {
      if (state === undefined) return next.info(event);
      return state.pass(event.type === 'message' && event.message === state ? NO_COMMANDS : next.info(event));
    },
    terminate: (stream) => stream.state?.close(),
  };
  return handler as StreamHandler;
}

/**
 * Decompresses one request's body. Inner handlers ask for plain bytes, and this asks for compressed bytes as needed.
 */
class Decompression {
  readonly #stream: Stream;
  readonly #make: (first: Buffer) => Transform;
  readonly #maxRatio: number;
  #zlib: Transform | undefined = undefined;
  #wanted = 0;
  /** Counts of compressed bytes: allowed by `flow`, received, and consumed by zlib. */
  #allowed = 0;
  #received = 0;
  #consumed = 0;
  #produced = 0;
  #trailers: IncomingHeaders | undefined = undefined;
  #state: 'open' | 'inflated' | 'corrupt' | 'done' = 'open';

  constructor(stream: Stream, make: (first: Buffer) => Transform, maxRatio: number) {
    this.#stream = stream;
    this.#make = make;
    this.#maxRatio = maxRatio;
  }

  receive(data: Buffer, trailers: IncomingHeaders | undefined): Commands {
    this.#received += data.length;
    this.#trailers = trailers;
    if (data.length > 0) this.#zlib ??= this.#open(data);
    if (this.#zlib === undefined) {
      if (trailers !== undefined) this.#state = 'inflated';
    } else if (this.#state === 'open') {
      this.#zlib.write(data, () => {
        this.#consumed += data.length;
        this.#stream.send(this);
      });
      if (trailers !== undefined) this.#zlib.end();
    } else if (this.#state === 'inflated' && data.length > 0) {
      this.#state = 'corrupt';
    }
    return this.pass(NO_COMMANDS);
  }

  /** Takes the inner handlers' commands, and delivers as much of the body as their `flow` commands ask for. */
  pass(commands: Commands): Commands {
    const out: Command[] = [];
    for (let batch: Commands | undefined = commands; batch !== undefined; batch = this.#deliver()) {
      for (const command of batch) {
        if (command.type === 'flow') this.#wanted += command.size;
        else out.push(command);
      }
    }
    const size = this.#consumed + WINDOW - this.#allowed;
    if (this.#wanted <= 0 || size <= 0 || this.#trailers !== undefined) return out;
    this.#allowed += size;
    return [{ type: 'flow', size }, ...out];
  }

  close(): void {
    this.#zlib?.destroy();
  }

  #open(first: Buffer): Transform {
    const zlib = this.#make(first) as Transform & { bytesWritten: number };
    return (
      zlib
        .on('readable', () => this.#stream.send(this))
        .on('error', () => this.#settle('corrupt'))
        // Bytes after the end of the compressed data are an error. They would otherwise be dropped silently.
        .on('end', () => this.#settle(zlib.bytesWritten < this.#received ? 'corrupt' : 'inflated'))
    );
  }

  #settle(state: 'inflated' | 'corrupt'): void {
    if (this.#state === 'open') this.#state = state;
    this.#stream.send(this);
  }

  #deliver(): Commands | undefined {
    const stream = this.#stream;
    if (this.#state === 'done') return undefined;
    if (this.#state === 'corrupt') return this.#refuse('BAD_CONTENT_CODING');
    if (this.#state === 'inflated' && this.#trailers !== undefined) {
      this.#state = 'done';
      return stream.next.data(NO_BYTES, this.#trailers);
    }
    const data: Buffer | null | undefined = this.#wanted > 0 ? this.#zlib?.read() : undefined;
    if (!data) return undefined;
    this.#wanted -= data.length;
    this.#produced += data.length;
    if (this.#produced > stream.options.maxBodySize) return this.#refuse('BODY_TOO_LARGE');
    if (exceedsRatio(this.#received, this.#produced, this.#maxRatio)) return this.#refuse('INFLATES_TOO_FAR');
    return stream.next.data(data);
  }

  #refuse(code: FaultCode): Commands {
    const fault = new Fault(code);
    this.#state = 'done';
    this.#wanted = 0;
    publishRefusal(fault, this.#stream.peer);
    return [
      ...this.#stream.next.info(errorResponse(fault.status, fault.message)),
      { type: 'abort', reason: shutdown(code) },
    ];
  }
}
