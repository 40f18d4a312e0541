import { z } from 'zod';
import { type BaseSelf, type ExitReason, isExit } from '../../../runtime/index.js';
import type { MessageOf } from '../../../runtime/internal.js';
import { callback, type FunctionProcess, NORMAL, parseOptions, shutdown } from '../../../runtime/internal.js';
import type { ServerRequest } from '../request/request.js';
import type { AnyParams, Handler, HttpRequest } from '../request/types.js';
import { Backlog, type BacklogOptions, backlogSchema } from './backlog.js';
import { replying } from './replying.js';
import { withTerminate } from './terminate.js';

/** The callbacks of a loop handler. Each may be async, and the next message waits until it has finished. */
export interface LoopDefinition<State, M, Params, Info = M> {
  /** Makes the state. This is the place to begin a response, and to subscribe `self.pid` to something. */
  init(req: HttpRequest<Params>, self: BaseSelf<M>): State | Promise<State>;
  /** Handles each message. The loop ends when the response ends. */
  info: (
    state: State,
    message: MessageOf<M, Info>,
    req: HttpRequest<Params>,
    self: BaseSelf<MessageOf<M, Info>>,
  ) => unknown;
  /** The server is draining, and will end the loop soon. */
  drain?(state: State, req: HttpRequest<Params>, self: BaseSelf<M>): unknown;
  /** Runs exactly once after `init` has finished, however the loop ends. It can still write to a connected client. */
  terminate?(state: State, reason: ExitReason, req: HttpRequest<Params>): unknown;
  backlog?: BacklogOptions;
}

type Callbacks = LoopDefinition<unknown, unknown, AnyParams>;

const schema = z.lazy(() =>
  z.strictObject({
    init: callback<Callbacks['init']>(),
    info: callback<Callbacks['info']>(),
    drain: callback<Callbacks['drain']>().optional(),
    terminate: callback<Callbacks['terminate']>().optional(),
    backlog: backlogSchema,
  }),
);

type Settings = z.output<typeof schema>;

// These markers go through the mailbox, so that earlier messages are handled first.
const RESPONSE_ENDED = Symbol('response ended');
const DRAIN_BEGAN = Symbol('drain began');
const DRAIN_ENDED = Symbol('drain ended');

const DRAINED = shutdown('drain');
const OVERFLOWED = shutdown('overflow');

/**
 * Makes a handler that waits for messages, as an actor does. Use it for server-sent events and long polling. Another
 * handler can delegate a request by calling the loop handler.
 * @example
 * route('GET /clock', loop({
 *   init: (req, self) => self.sendAfter(1000, 'tick'),
 *   info(state, message, req, self) {
 *     self.sendAfter(1000, 'tick');
 *     return req.streamEvents({ data: new Date().toISOString() });
 *   },
 * }));
 */
export function loop<State, M = unknown, Params = AnyParams, Info = M>(
  definition: LoopDefinition<State, M, Params, Info>,
): Handler<Params, M> {
  const callbacks = parseOptions('loop', schema, definition);
  return replying<Params, M>((req, self) => run(callbacks, req, self as FunctionProcess));
}

async function run(callbacks: Settings, req: ServerRequest, self: FunctionProcess): Promise<void> {
  const { response, body } = req;
  req.onLongLived?.();
  const backlog = new Backlog(self, response, callbacks.backlog, body.limits, {
    onOverflow: () => self.end(OVERFLOWED),
  });
  response.backlog = backlog;
  self.setSendFilter(backlog);
  self.own(() => backlog.close());
  const mark = req.pending.mark;
  const state = await callbacks.init(req, self);
  const terminate = (reason: ExitReason) => callbacks.terminate?.(state, reason, req);
  await withTerminate(self, terminate, () => serve(callbacks, state, req, self, mark));
}

async function serve(
  callbacks: Settings,
  state: unknown,
  req: ServerRequest,
  self: FunctionProcess,
  mark: number,
): Promise<ExitReason> {
  let isDrainNotified = false;
  req.response.onDone = () => self.deliver(RESPONSE_ENDED);
  req.whenDraining((after) => {
    if (!isDrainNotified) self.deliver(DRAIN_BEGAN);
    isDrainNotified = true;
    if (after === 0) self.deliver(DRAIN_ENDED);
    else self.sendAfter(after, DRAIN_ENDED);
  });
  while (req.response.state !== 'done') {
    const unsent = req.unsentReplies(mark);
    if (unsent !== undefined) return unsent.then(() => NORMAL);
    const message: unknown = await self.receive();
    if (message === RESPONSE_ENDED) break;
    if (message === DRAIN_ENDED) {
      // Only a GET can safely be repeated. Any other client would mistake a response cut short for a complete one.
      if (req.method === 'GET' || req.response.state === 'none') return DRAINED;
    } else if (isExit(message) && message.pid === self.parent) self.exit(message.reason);
    else if (message === DRAIN_BEGAN) await callbacks.drain?.(state, req, self);
    else await callbacks.info(state, message, req, self);
    // While the client is behind, messages stay in the mailbox, where the backlog's policy applies to them.
    if (req.response.isCongested) await req.response.room;
  }
  return NORMAL;
}
