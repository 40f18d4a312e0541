import { z } from 'zod';
import { callback, ignore, limit, parseOptions, shutdown } from '../../../../runtime/internal.js';
import { ByteQueue } from '../../../../transports/socket/byte-queue.js';
import { DEFAULT_RATIO, decodeContent } from '../../../common/codings/decode.js';
import { ExcessiveRatio } from '../../../common/codings/errors.js';
import { type ContentCoding, isSupported, requestLabelsOf } from '../../../common/codings/names.js';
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

const schema = z.lazy(() =>
  z.strictObject({
    maxRatio: limit().default(DEFAULT_RATIO),
    when: callback<(request: RequestHead) => boolean>().optional(),
  }),
);

/** How much compressed input may wait for the decoder. */
const WINDOW = 32 * 1024;
const NO_BYTES = Buffer.alloc(0);

/**
 * Makes a stream handler that decompresses request bodies in gzip, deflate, Brotli or zstd, no faster than they are
 * read. The server's limits on a body apply to the decompressed bytes.
 * @example httpServer({ port: 8080, routes, streamHandlers: [decompress()] })
 */
export function decompress(options: DecompressOptions = {}): StreamHandler {
  const { maxRatio, when } = parseOptions('decompress', schema, options);
  const handler: StreamHandler<Decompression | undefined> = {
    init(stream, request) {
      const codings = requestLabelsOf(request.headers['content-encoding']);
      if (codings.length === 0 || !codings.every(isSupported) || when?.(request) === false)
        return stream.next.init(request);
      const headers = Object.assign(emptyRecord<string>(), request.headers);
      for (const name of ['content-encoding', 'content-length']) delete headers[name];
      if (request.bodyLength === 0) return stream.next.init({ ...request, headers });
      stream.state = new Decompression(stream, codings, maxRatio);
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
  readonly #plain: AsyncGenerator<Buffer>;
  readonly #input = new ByteQueue();
  #onInput: () => void = ignore;
  /** What the decoder has given, until it is delivered. */
  #output: Buffer | 'end' | FaultCode | undefined = undefined;
  #wanted = 0;
  /** Counts of compressed bytes: allowed by `flow`, and taken by the decoder. */
  #allowed = 0;
  #consumed = 0;
  #produced = 0;
  #trailers: IncomingHeaders | undefined = undefined;
  #isDone = false;

  constructor(stream: Stream, codings: readonly ContentCoding[], maxRatio: number) {
    this.#stream = stream;
    // Dropping part of an upload and then acknowledging it would lose data, so signs of damage are refused.
    this.#plain = decodeContent(this.#compressed(), codings, { maxRatio, isStrict: true });
    this.#decodeNext();
  }

  receive(data: Buffer, trailers: IncomingHeaders | undefined): Commands {
    if (!this.#isDone && data.length > 0) this.#input.push(data);
    this.#trailers = trailers;
    this.#onInput();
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
    this.#isDone = true;
    this.#onInput();
    this.#plain.return(undefined).catch(ignore);
  }

  async *#compressed(): AsyncGenerator<Buffer> {
    while (!this.#isDone) {
      if (this.#input.size > 0) {
        this.#consumed += this.#input.size;
        this.#stream.send(this);
        yield this.#input.take();
      } else if (this.#trailers !== undefined) {
        return;
      } else {
        await new Promise<void>((resolve) => {
          this.#onInput = resolve;
        });
      }
    }
  }

  /** The decoder runs one chunk ahead of the reader. */
  async #decodeNext(): Promise<void> {
    this.#output = undefined;
    try {
      const next = await this.#plain.next();
      this.#output = next.done ? 'end' : next.value;
    } catch (error) {
      this.#output = error instanceof ExcessiveRatio ? 'INFLATES_TOO_FAR' : 'BAD_CONTENT_CODING';
    }
    if (!this.#isDone) this.#stream.send(this);
  }

  #deliver(): Commands | undefined {
    const stream = this.#stream;
    const output = this.#output;
    if (this.#isDone || output === undefined) return undefined;
    if (output === 'end') {
      this.#isDone = true;
      return stream.next.data(NO_BYTES, this.#trailers);
    }
    if (typeof output === 'string') return this.#refuse(output);
    if (this.#wanted <= 0) return undefined;
    this.#wanted -= output.length;
    this.#produced += output.length;
    if (this.#produced > stream.options.maxBodySize) return this.#refuse('BODY_TOO_LARGE');
    this.#decodeNext();
    return stream.next.data(output);
  }

  #refuse(code: FaultCode): Commands {
    const fault = new Fault(code);
    this.#isDone = true;
    this.#wanted = 0;
    publishRefusal(fault, this.#stream.peer);
    return [
      ...this.#stream.next.info(errorResponse(fault.status, fault.message)),
      { type: 'abort', reason: shutdown(code) },
    ];
  }
}
