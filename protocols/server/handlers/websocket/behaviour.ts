import type { ExitReason } from '../../../../runtime/index.js';
import {
  type ActorProcess,
  type Behaviour,
  isThenable,
  log,
  mayContinue,
  OneShotTimer,
} from '../../../../runtime/internal.js';
import { formatAddress } from '../../../../transports/address.js';
import { DataMessage } from '../../../../transports/socket/inbox.js';
import type { OwnedSocket } from '../../../../transports/socket/socket.js';
import type { SocketMessage } from '../../../../transports/socket/types.js';
import { isPayload } from '../../../wire/http/fields.js';
import type { Frame } from '../../../wire/websocket/frames.js';
import type { Codec } from '../../../wire/websocket/reader.js';
import type { ServerRequest } from '../../request/request.js';
import type { WebSocketSettings } from './definition.js';
import { DRAINED } from './endings.js';
import { CloseStep } from './graceful-close.js';
import { ServerWebSocket } from './server-websocket.js';

// These markers go through the mailbox, so that earlier messages are handled first.
const STOPPING = Symbol('stopping');
const GO_AWAY = Symbol('go away');

/**
 * The behaviour of a WebSocket's process. It handles no further frame or message while a callback is pending or the
 * client is behind. Reading then pauses, and messages collect in the backlog.
 */
export class WebSocketBehaviour implements Behaviour, Disposable {
  readonly #socket: OwnedSocket;
  readonly #settings: WebSocketSettings;
  readonly #path: string;
  readonly #requestId: string | undefined;
  /** What `init` needs. It is cleared afterwards, so that an open WebSocket does not keep the request alive. */
  #opening: { req: ServerRequest; protocol: string | undefined; codec: Codec | undefined } | undefined;
  #self!: ActorProcess;
  #ws!: ServerWebSocket;
  #state: unknown = undefined;
  #needsTerminate = false;
  #isDrainNotified = false;

  constructor(
    socket: OwnedSocket,
    settings: WebSocketSettings,
    req: ServerRequest,
    protocol: string | undefined,
    codec: Codec | undefined,
  ) {
    this.#socket = socket;
    this.#settings = settings;
    this.#path = req.route ?? req.path;
    this.#requestId = req.id;
    this.#opening = { req, protocol, codec };
  }

  init(self: ActorProcess): unknown {
    const socket = this.#socket;
    const { req, protocol, codec } = this.#opening as {
      req: ServerRequest;
      protocol: string | undefined;
      codec: Codec | undefined;
    };
    this.#opening = undefined;
    this.#self = self;
    this.#ws = new ServerWebSocket(socket, this.#settings, req.body.limits, protocol, codec);
    self.setSendFilter(this.#ws.backlog);
    self.disown(socket);
    self.own(this);
    socket.setActive(true);
    const state = this.#settings.init?.(req, this.#ws, self);
    return isThenable(state) ? state.then((made) => this.#begin(made)) : this.#begin(state);
  }

  handle(message: unknown): unknown {
    if (message instanceof DataMessage) {
      this.#ws.machine.receive(message.data);
      return this.#takeFrames();
    }
    return this.#after(this.#dispatch(message), false);
  }

  beginShutdown(reason: ExitReason): boolean {
    if (reason.kind !== 'shutdown') return false;
    this.#self.deliver(STOPPING);
    return true;
  }

  terminate(reason: ExitReason): unknown {
    const close = this.#ws.release(reason);
    if (!this.#needsTerminate) return undefined;
    this.#needsTerminate = false;
    return this.#settings.terminate?.(this.#state, reason, close);
  }

  describe(): Record<string, unknown> {
    const requestId = this.#requestId;
    return { route: this.#path, peer: formatAddress(this.#socket.peer), ...(requestId !== undefined && { requestId }) };
  }

  /**
   * A kill or an exit signal from a link skips an actor's `terminate`, but a WebSocket's `terminate` must still run.
   */
  [Symbol.dispose](): unknown {
    return this.terminate(this.#self.reason as ExitReason);
  }

  #begin(state: unknown): unknown {
    this.#state = state;
    this.#needsTerminate = true;
    return this.#self.alive ? undefined : this[Symbol.dispose]();
  }

  /** Once a close has begun, frames and messages are ignored, unless a drain caused the close. */
  get #isListening(): boolean {
    const { ending } = this.#ws;
    return ending === undefined || ending.reason === DRAINED;
  }

  /** What to wait for before the next step, if anything: a callback's result, and then room on the socket. */
  #after(result: unknown, isFrame: boolean): PromiseLike<unknown> | undefined {
    const ws = this.#ws;
    ws.calls++;
    if (result === undefined || !isThenable(result)) return ws.room;
    ws.isBusy = true;
    ws.backlog.isSending = isFrame;
    return result.then(() => {
      ws.isBusy = false;
      ws.backlog.isSending = false;
      return ws.room;
    });
  }

  #takeFrames(): unknown {
    const ws = this.#ws;
    const self = this.#self;
    while (!self.isEnding) {
      const frame = ws.machine.next();
      if (frame === undefined) return undefined;
      if (frame.type === 'close' || frame.type === 'violation') {
        ws.onLastFrame(frame);
        return this.#finish();
      }
      const wait = this.#after(this.#onFrame(frame), true);
      if (wait !== undefined) return wait.then(() => this.#takeFrames());
      if (!mayContinue()) return self.sleep(0).then(() => this.#takeFrames());
    }
    return undefined;
  }

  #onFrame(frame: Frame): unknown {
    const ws = this.#ws;
    const { lateFrames, frame: onMessage, control } = this.#settings;
    if (!this.#isListening) return undefined;
    if (frame.type === 'pong' && frame.data.length > 0 && ws.graceful.onPong(frame.data)) return undefined;
    if (frame.type === 'ping' || frame.type === 'pong') return control?.(this.#state, frame, ws, this.#self);
    const { graceful } = ws;
    const takesLateFrames = lateFrames === undefined ? graceful.isOneWay : lateFrames === 'handle';
    if (onMessage === undefined || (graceful.isTooLateToAnswer && !takesLateFrames)) return undefined;
    graceful.onTaken();
    return onMessage(this.#state, frame, ws, this.#self);
  }

  #dispatch(message: unknown): unknown {
    const ws = this.#ws;
    if (typeof message === 'object' && (message as SocketMessage | null)?.socket === this.#socket) {
      if ((message as SocketMessage).type === 'drain') return this.#drain(this.#socket.drainPlan?.endAfter ?? 0);
      ws.onLost((message as { error?: Error }).error);
      return this.#finish();
    }
    if (message === STOPPING) return this.#drain(0);
    if (message === GO_AWAY) return ws.goAway();
    if (message instanceof CloseStep) return message.run();
    if (!this.#isListening) return undefined;
    const { info } = this.#settings;
    if (info !== undefined) return info(this.#state, message, ws, this.#self);
    if (isPayload(message)) return ws.isOpen ? void ws.send(message) : undefined;
    log(
      'warn',
      { process: String(this.#self), message },
      `${this.#self} dropped a message, as it has no info callback`,
    );
    return undefined;
  }

  async #drain(after: number): Promise<void> {
    const self = this.#self;
    const shouldNotify = !this.#isDrainNotified && this.#ws.ending === undefined;
    const timer = after > 0 ? new OneShotTimer(after, () => self.deliver(GO_AWAY)) : undefined;
    this.#isDrainNotified = true;
    if (timer !== undefined) self.own(timer);
    if (shouldNotify) await this.#settings.drain?.(this.#state, this.#ws, self);
    if (timer === undefined) self.deliver(GO_AWAY);
  }

  #finish(): void {
    this.#self.finish(this.#ws.ending?.reason);
  }
}
