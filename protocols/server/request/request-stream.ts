import type { Exit, ExitReason } from '../../../runtime/index.js';
import {
  FunctionProcess,
  isReadable,
  isThenable,
  ownedBy,
  owningTurn,
  type Program,
} from '../../../runtime/internal.js';
import type { IncomingHeaders } from '../../wire/http/fields.js';
import type { RequestHead } from '../../wire/http/request-head.js';
import {
  type Command,
  type Commands,
  NO_COMMANDS,
  type ResponseCommand,
  type StreamEvent,
} from '../stream/commands.js';
import { answerFor } from '../stream/errors.js';
import type { Layer, ServerStream } from '../stream/server-stream.js';
import { firstWindow } from './body/request-body.js';
import { applyHook } from './hooks.js';
import type { Environment } from './middleware.js';
import { checkReturned } from './mistakes.js';
import { withAdvice } from './node-style-advice.js';
import type { Pipeline } from './pipeline.js';
import { runSteps } from './pipeline.js';
import { ServerRequest } from './request.js';

const STOP: Commands = [{ type: 'stop' }];

/**
 * The last stream handler of every chain. It starts the request's process, and relays between that process and the
 * connection. The methods of `Layer` run in the connection's process, while `run` executes in the request's process.
 */
export class RequestStream implements Layer, Program {
  readonly #stream: ServerStream;
  readonly #pipeline: Pipeline;
  #process: FunctionProcess | undefined = undefined;
  #request: ServerRequest | undefined = undefined;
  #env: Environment | undefined = undefined;
  #result: unknown = undefined;

  constructor(stream: ServerStream, pipeline: Pipeline) {
    this.#stream = stream;
    this.#pipeline = pipeline;
  }

  init(head: RequestHead): Commands {
    const stream = this.#stream;
    const mailbox = { capacity: stream.host.settings.maxMailbox, overflow: 'exit' } as const;
    const process = new FunctionProcess({ label: 'request', parent: stream.connection, mailbox }, this);
    this.#process = process;
    this.#request = new ServerRequest(stream, head, process);
    // Adopt the process directly. A `spawn` command could be lost to an error in an outer handler, leaving it
    // unsupervised.
    stream.adopt(process);
    return head.bodyLength === 0 ? NO_COMMANDS : [{ type: 'flow', size: firstWindow(stream) }];
  }

  data(data: Buffer, trailers?: IncomingHeaders): Commands {
    this.#request?.body.push(data, trailers);
    return NO_COMMANDS;
  }

  info(event: StreamEvent): Commands {
    switch (event.type) {
      case 'EXIT':
        return this.#onExit(event);
      case 'writable':
        this.#request?.response.onWritable();
        return NO_COMMANDS;
      case 'drain':
        this.#request?.onDrain(event.after);
        return NO_COMMANDS;
      case 'message':
        return NO_COMMANDS;
      case 'errorResponse':
        return [this.#hook(this.#withFailureHeaders(event))];
      case 'response':
      case 'headers':
        return [this.#hook(event)];
      case 'switchProtocol':
        return [{ ...event, unread: this.#request?.body.takeUnread() }];
      default:
        return [event];
    }
  }

  terminate(reason: ExitReason): void {
    if (reason.kind !== 'normal' && isThenable(this.#result)) this.#stream.straggler = this.#result;
  }

  run(self: FunctionProcess): unknown {
    const { wrappers } = this.#stream;
    try {
      const result = wrappers === undefined ? this.#runSteps(self) : wrappers.run(() => this.#runSteps(self));
      this.#result = isThenable(result)
        ? result.then((value) => this.#finishFiltered(self, value), this.#fail.bind(this))
        : this.#finish(self, result);
    } catch (error) {
      this.#result = this.#fail(error);
    }
    return this.#result;
  }

  /** An `HttpError` becomes the response instead of a crash, provided that no response has begun. */
  recover(error: unknown): boolean {
    const answer = answerFor(error);
    return (
      answer !== undefined && this.#request?.response.sendError(answer.status, answer.message, answer.headers) === true
    );
  }

  describe(): Record<string, unknown> {
    return this.#stream.describe();
  }

  #runSteps(self: FunctionProcess): unknown {
    const { steps, env } = this.#pipeline;
    this.#env = { ...env, handler: undefined };
    return runSteps(steps, this.#request as ServerRequest, this.#env, self);
  }

  #fail(error: unknown): Promise<void> {
    const { response, routeMiddlewares } = this.#request as ServerRequest;
    if (!isReadable(error)) throw error;
    // `recover` alone would end the process while the filter still had the answer.
    if (response.filter !== undefined && this.recover(error)) return response.flushFilter();
    throw withAdvice(error, () => [...this.#pipeline.steps, ...routeMiddlewares, this.#env?.handler]);
  }

  #withFailureHeaders(command: ResponseCommand): ResponseCommand {
    const headers = this.#request?.response.failureHeaders;
    return headers === undefined ? command : { ...command, headers: { ...headers, ...command.headers } };
  }

  #onExit({ pid, reason }: Exit): Commands {
    if (pid !== this.#process) return NO_COMMANDS;
    return reason.kind === 'normal' ? STOP : [{ type: 'abort', reason }];
  }

  #hook(command: Extract<Command, { status: number }>): Command {
    const { onResponse, annotate } = this.#pipeline;
    const request = this.#request;
    if (annotate !== undefined && request !== undefined && this.#process?.hasStarted === false)
      ownedBy(this.#process, () => annotate(request));
    if (onResponse === undefined || request === undefined) return command;
    // The hook runs as the request's code, so that an uncaught error from it affects no other request on the
    // connection.
    return ownedBy(this.#process as FunctionProcess, () => applyHook(onResponse, command, request));
  }

  /** Only an asynchronous step sets a filter. */
  #finishFiltered(self: FunctionProcess, returned: unknown): unknown {
    const { response } = this.#request as ServerRequest;
    const unsent = this.#finish(self, returned);
    if (response.filter === undefined) return unsent;
    return Promise.resolve(unsent).then(() => response.flushFilter(), this.#fail.bind(this));
  }

  #finish(self: FunctionProcess, returned: unknown): unknown {
    const request = this.#request as ServerRequest;
    const { replied, response } = request;
    const unsent = request.unsentReplies();
    if (replied || unsent !== undefined) return unsent;
    if (returned !== undefined && request.respBody === undefined) checkReturned(request, returned);
    // Yield once before defaulting to 204, so that an uncaught error left by the handler can still produce a 500.
    return owningTurn() === undefined ? response.sendPresets() : self.sleep(0).then(() => response.sendPresets());
  }
}
