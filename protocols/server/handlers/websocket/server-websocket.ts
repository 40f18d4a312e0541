import { OptionsError } from '../../../../runtime/errors.js';
import { type ExitReason, NORMAL, shutdown } from '../../../../runtime/process/exit-reason.js';
import { unowned } from '../../../../runtime/process/ownership.js';
import type { Process } from '../../../../runtime/process/process.js';
import { OneShotTimer } from '../../../../runtime/process/timers.js';
import { isThenable, Wait } from '../../../../runtime/process/wait.js';
import { SocketError } from '../../../../transports/errors.js';
import type { OwnedSocket } from '../../../../transports/socket/socket.js';
import type { Address, SocketWatcher } from '../../../../transports/socket/types.js';
import type { Payload } from '../../../wire/http/fields.js';
import { isPayload } from '../../../wire/http/fields.js';
import { CloseCode, type CloseEvent, encodeClose, type ProtocolViolation } from '../../../wire/websocket/close.js';
import { Machine } from '../../../wire/websocket/machine.js';
import type { Codec } from '../../../wire/websocket/reader.js';
import { CLIENT_LEFT } from '../../connection/connection.js';
import type { ServerSettings } from '../../options.js';
import { Backlog } from '../backlog.js';
import type { CloseInfo, WebSocketSession, WebSocketSettings } from './definition.js';
import { GracefulClose } from './graceful-close.js';

/** How long a close waits for the client's last frames and for their replies, unless a drain says otherwise. */
const REPLY_GRACE = 1000;

export const DRAINED = shutdown('drain');
const OVERFLOWED = shutdown('overflow');
const TIMED_OUT = shutdown('timeout');
const VIOLATED = shutdown('protocol_error');

const LOST: CloseInfo = Object.freeze({ code: CloseCode.LOST, reason: '', by: 'client' });
const CUT: CloseInfo = Object.freeze({ ...LOST, by: 'server' });

/**
 * A session's side of its socket: what is sent, the close handshake, and the one timer. None of it waits for the
 * mailbox, so a client is pinged, closed and cut even while a callback is busy.
 */
export class ServerWebSocket implements WebSocketSession, SocketWatcher {
  readonly protocol: string | undefined;
  readonly socket: OwnedSocket;
  readonly machine: Machine;
  readonly backlog: Backlog;
  /** How the session is ending. The first cause stands. */
  ending: { readonly reason: ExitReason; readonly close: CloseInfo } | undefined = undefined;
  /** How many callbacks have begun, and whether one is pending. */
  calls = 0;
  isBusy = false;
  readonly #process: Process;
  readonly #settings: WebSocketSettings;
  #timer: OneShotTimer;
  /** What the socket had received at the last ping. */
  #heard = -1;
  #pings = true;
  #isGone = false;
  #room: Wait<void> | undefined = undefined;
  #graceful: GracefulClose | undefined = undefined;

  constructor(
    socket: OwnedSocket,
    settings: WebSocketSettings,
    limits: ServerSettings,
    protocol: string | undefined,
    codec: Codec | undefined,
  ) {
    this.protocol = protocol;
    this.socket = socket;
    this.machine = new Machine({ maxMessageSize: settings.maxMessageSize, codec }, socket);
    this.backlog = new Backlog(socket.owner, socket, settings.backlog, limits, this);
    this.#process = socket.owner;
    this.#settings = settings;
    this.#timer = this.#nextPing();
    socket.watcher = this;
    if (socket.drainPlan !== undefined) this.onDrain();
  }

  get peer(): Address {
    return this.socket.peer;
  }

  get isOpen(): boolean {
    return this.ending === undefined && this.socket.isOpen;
  }

  get graceful(): GracefulClose {
    this.#graceful ??= new GracefulClose(this.socket, this.machine);
    return this.#graceful;
  }

  /** Defined while the client is behind. */
  get room(): Promise<void> | undefined {
    if (this.#room === undefined && this.socket.isCongested && this.isOpen) {
      this.#room = new Wait(this.#process);
      this.socket.whenSent(() => this.#makeRoom());
    }
    return this.#room?.promise;
  }

  send(data: Payload, options?: { compress?: boolean }): Promise<void> | undefined {
    if (!isPayload(data))
      throw new OptionsError('ws.send takes a string or a Uint8Array; use JSON.stringify for the rest');
    // A loop that awaits its sends and never looks at `isOpen` must still give way to the rest of the program.
    if (!this.isOpen) return this.#pause();
    if (this.socket.unsent > this.socket.maxUnsent) this.onOverflow();
    else if (this.backlog.allowsWrite()) this.machine.sendMessage(data, options?.compress);
    this.#graceful?.onSent();
    return this.room;
  }

  ping(data: Payload = ''): void {
    if (!isPayload(data)) throw new OptionsError('ws.ping takes a string or a Uint8Array');
    if (this.isOpen && this.backlog.allowsWrite()) this.machine.sendControl('ping', data);
  }

  close(code: number = CloseCode.NORMAL, reason = ''): void {
    this.beginClose(NORMAL, code, reason);
  }

  finish(code: number = CloseCode.NORMAL, reason = ''): void {
    // A code that cannot be sent must throw here, at the code that gave it.
    encodeClose(code, reason);
    const { closeTimeout } = this.#settings;
    this.graceful.begin(() => this.close(code, reason), Math.min(REPLY_GRACE, closeTimeout), closeTimeout);
  }

  /** Finishes for a drain or a stop, whose own deadline bounds the wait. */
  goAway(): void {
    const sendClose = () => this.beginClose(DRAINED, CloseCode.GOING_AWAY, 'The server is going away');
    this.graceful.begin(sendClose, this.socket.drainPlan?.replyGrace ?? REPLY_GRACE, Infinity);
  }

  waitUntil(work: PromiseLike<unknown>): void {
    if (!isThenable(work)) throw new OptionsError('ws.waitUntil takes a promise');
    this.graceful.waitUntil(work);
  }

  beginClose(cause: ExitReason, code: number, reason = ''): void {
    if (this.ending !== undefined) return;
    this.machine.sendClose(code, reason);
    this.#end(cause, { code, reason, by: 'server' });
    this.#countDown(0);
  }

  onOverflow(): void {
    this.beginClose(OVERFLOWED, CloseCode.POLICY, 'The client has fallen too far behind');
  }

  /** The machine has read its last frame, and has answered it. */
  onLastFrame({ type, code, reason }: CloseEvent | ProtocolViolation): void {
    this.#end(type === 'close' ? NORMAL : VIOLATED, { code, reason, by: type === 'close' ? 'client' : 'server' });
  }

  /** All that the client sent has been handled, and no close was among it. */
  onLost(error?: Error): void {
    if (error instanceof SocketError) this.#end(TIMED_OUT, CUT);
    else this.#end(CLIENT_LEFT, LOST);
  }

  onDrain(): void {
    this.#countDown(this.socket.drainPlan?.endAfter ?? 0);
  }

  onGone(): void {
    this.#isGone = true;
    this.backlog.close();
    this.#countDown(0);
  }

  /** The process is ending. Its socket stays until the last frame has left, even after a crash or a kill. */
  release(reason: ExitReason): CloseInfo {
    const code =
      reason.kind === 'normal'
        ? CloseCode.NORMAL
        : reason.kind === 'shutdown'
          ? CloseCode.GOING_AWAY
          : CloseCode.INTERNAL_ERROR;
    this.beginClose(reason, code);
    this.#timer.cancel();
    this.#pings = false;
    this.socket.watcher = undefined;
    this.socket.beginClose();
    return (this.ending as { close: CloseInfo }).close;
  }

  #end(reason: ExitReason, close: CloseInfo): void {
    this.ending ??= { reason, close };
    this.backlog.close();
    this.#makeRoom();
  }

  #makeRoom(): void {
    this.#room?.resolve();
    this.#room = undefined;
  }

  #pause(): Promise<void> {
    return new Wait<void>(this.#process, (wait) => void setImmediate(() => wait.resolve())).promise;
  }

  /** Every idle session holds one, and it is lighter with a bound method and no async context. */
  #nextPing(): OneShotTimer {
    return unowned(() => new OneShotTimer(this.#settings.pingInterval, this.#onPingDue.bind(this)));
  }

  /** Timers run before sockets are polled. After a stall of our own, a pong that came in time must be read first. */
  #onPingDue(): void {
    setImmediate(() => this.#ping());
  }

  #ping(): void {
    const { socket } = this;
    if (!this.#pings) return;
    // A client whose bytes we are not taking cannot be heard, and one that takes none of ours meets `sendTimeout`.
    if (socket.received === this.#heard && socket.isReading && !socket.isCongested) {
      this.#end(TIMED_OUT, CUT);
      socket.cut(true);
      return;
    }
    this.#heard = socket.received;
    this.machine.sendControl('ping', '');
    this.#timer = this.#nextPing();
  }

  /** Gives the session `closeTimeout` to end, after `delay`, and again for as long as it gets anywhere. */
  #countDown(delay: number): void {
    const { socket, calls } = this;
    const { size } = this.backlog;
    this.#pings = false;
    this.#timer.cancel();
    if (!this.#process.alive) return;
    this.#timer = new OneShotTimer(delay + this.#settings.closeTimeout, () => {
      const isDraining = socket.drainPlan !== undefined || this.ending?.reason === DRAINED;
      // In a drain a slow callback, or a close that we are late to send, is no fault of the client's.
      const isOurTurn = isDraining && (this.isBusy || !this.ending) && !this.#isGone && !socket.isCongested;
      if (isOurTurn || this.backlog.size < size || (this.calls > calls && (this.#isGone || this.isBusy)))
        return this.#countDown(0);
      this.#end(this.#isGone ? CLIENT_LEFT : DRAINED, this.#isGone ? LOST : CUT);
      socket.cut(true);
      this.#process.end(this.ending?.reason ?? CLIENT_LEFT);
    });
  }
}
