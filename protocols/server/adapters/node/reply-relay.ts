import { Wait } from '../../../../runtime/internal.js';
import { type OutgoingHeaders, type Payload, sizeOf } from '../../../wire/http/fields.js';
import { isBodiless } from '../../../wire/http/status.js';
import { Presets } from '../../request/response/presets.js';
import { Response, type ResponseFilter } from '../../request/response/response.js';
import type { Command } from '../../stream/commands.js';
import type { NodeExchange } from './exchange.js';
import { fieldsOf } from './response-hooks.js';

type HeadCommand = Extract<Command, { headers: OutgoingHeaders }>;

/**
 * Sends the reply of one of our own handlers through Node's `res`. A middleware that has wrapped `writeHead`, `write` or
 * `end` can then set its cookie, save its session or log the response, as it would in front of Express.
 */
export class ReplyRelay implements ResponseFilter {
  readonly #exchange: NodeExchange;
  /** The response that leads to the client, if the reply is streamed. */
  #streamed: Response | undefined = undefined;
  #delivery: Promise<void> | undefined = undefined;
  #isCongested = false;
  #isAwaited = false;

  constructor(exchange: NodeExchange) {
    this.#exchange = exchange;
  }

  take(command: Command): void {
    if (command.type === 'switchProtocol') this.#sendWhole(command, 101, '');
    else if (!('status' in command)) this.#continue(command);
    else if ('body' in command) this.#sendWhole(command, command.status, command.body);
    else if (isBodiless(this.#exchange.request.method, command.status)) this.#sendWhole(command, command.status, '');
    else this.#begin(command, command.status);
  }

  onWritable(): void {
    this.#streamed?.onWritable();
  }

  async flushed(): Promise<void> {
    const exchange = this.#exchange;
    await new Wait<void>(exchange.process, (wait) => exchange.whenOver(() => wait.resolve())).promise;
    await this.#delivery;
  }

  /** Nothing is sent until the middlewares have let the response end, so it stays whole however they split it. */
  #sendWhole(command: HeadCommand, status: number, body: Payload): void {
    const { res, writer, request, process } = this.#exchange;
    let isDelayed = false;
    writer.collector = (status, headers, gathered) => {
      // Later layers may replace a body, and tell the server's own pages by their text. So an unchanged one stays as it was.
      const isUnchanged =
        gathered === body || (typeof gathered !== 'string' && Buffer.compare(gathered, Buffer.from(body)) === 0);
      if (isUnchanged && command.headers['content-length'] === undefined) delete headers['content-length'];
      const changes = 'body' in command ? { status, headers, body: isUnchanged ? body : gathered } : { headers };
      const post = () => process.alive && request.stream.post({ ...command, ...changes });
      // A middleware that has failed to save ends the response first, and calls `next(error)` in an immediate.
      if (isDelayed) this.#delivery = new Promise((resolve) => setImmediate(resolve)).then(() => void post());
      else post();
    };
    this.#setHead(command, status);
    if (body.length > 0 && status !== 204 && status !== 304) res.setHeader('content-length', sizeOf(body));
    this.#end(body);
    isDelayed = true;
  }

  #begin(command: HeadCommand, status: number): void {
    const { res, writer, request, process } = this.#exchange;
    this.#streamed = new Response(request.stream, process);
    writer.target = this.#streamed;
    this.#setHead(command, status);
    res.on('drain', () => this.#onDrain());
    res.flushHeaders();
    // A crash later in this tick must cut this response, as it would with no middleware.
    writer.flush();
  }

  #continue(command: Command): void {
    const { res, request, writer } = this.#exchange;
    if (this.#streamed === undefined) return;
    if (command.type === 'awaitWritable') {
      this.#isAwaited = this.#isCongested;
      if (!this.#isCongested) request.response.release();
    } else if (command.type === 'trailers') {
      res.addTrailers(command.trailers as Record<string, string>);
      res.end();
    } else if (command.type === 'data') {
      if (command.fin) this.#end(command.data);
      else if (!res.write(command.data)) this.#isCongested = true;
      writer.flush();
    }
  }

  #onDrain(): void {
    this.#isCongested = false;
    if (this.#isAwaited) this.#exchange.request.response.release();
    this.#isAwaited = false;
  }

  #setHead(command: HeadCommand, status: number): void {
    const { res } = this.#exchange;
    const own = new Presets();
    own.set(fieldsOf(res.getHeaders()));
    res.statusCode = status;
    for (const [name, value] of Object.entries(own.mergedWith(command.headers))) res.setHeader(name, value);
  }

  #end(data: Payload): void {
    const { res } = this.#exchange;
    if (data.length === 0) res.end();
    else res.end(data);
  }
}
