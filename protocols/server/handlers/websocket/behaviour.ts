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

// These pass through the mailbox, so that what was sent before them is handled first.
const STOPPING = Symbol('stopping');
const GO_AWAY = Symbol('go away');

/**
 * The behaviour of a WebSocket's process. It takes no next frame or message while a callback is busy or the client is
 * behind, which is what pauses reads and fills the backlog.
 */
export class WebSocketBehaviour implements Behaviour, Disposable {
  readonly #socket: OwnedSocket;
  readonly #settings: WebSocketSettings;
  readonly #path: string;
  /** What `init` needs, which an open session should not keep alive. */
  #opening: { req: ServerRequest; protocol: string | undefined; codec: Codec | undefined } | undefined;
  #self!: ActorProcess;
  #ws!: ServerWebSocket;
  #state: unknown = undefined;
  #owesTerminate = false;
  #isTold = false;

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
    if (!this.#owesTerminate) return undefined;
    this.#owesTerminate = false;
    return this.#settings.terminate?.(this.#state, reason, close);
  }

  describe(): Record<string, unknown> {
    return { route: this.#path, peer: formatAddress(this.#socket.peer) };
  }

  /** A kill or a link's signal runs no `terminate` of an actor's, but a session's must. */
  [Symbol.dispose](): unknown {
    return this.terminate(this.#self.reason as ExitReason);
  }

  #begin(state: unknown): unknown {
    this.#state = state;
    this.#owesTerminate = true;
    return this.#self.alive ? undefined : this[Symbol.dispose]();
  }

  /** After any close but that of a drain, nothing is handled. */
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
      if (frame.type === 'close' || frame.type === 'breach') {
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
    const isNews = !this.#isTold && this.#ws.ending === undefined;
    const timer = after > 0 ? new OneShotTimer(after, () => self.deliver(GO_AWAY)) : undefined;
    this.#isTold = true;
    if (timer !== undefined) self.own(timer);
    if (isNews) await this.#settings.drain?.(this.#state, this.#ws, self);
    if (timer === undefined) self.deliver(GO_AWAY);
  }

  #finish(): void {
    this.#self.finish(this.#ws.ending?.reason);
  }
}
