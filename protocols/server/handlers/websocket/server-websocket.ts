import { type ExitReason, OptionsError } from '../../../../runtime/index.js';
import { isThenable, NORMAL, Wait } from '../../../../runtime/internal.js';
import type { Address } from '../../../../transports/address.js';
import { SocketError } from '../../../../transports/errors.js';
import type { OwnedSocket } from '../../../../transports/socket/socket.js';
import type { SocketWatcher } from '../../../../transports/socket/types.js';
import type { Payload } from '../../../wire/http/fields.js';
import { isPayload } from '../../../wire/http/fields.js';
import { CloseCode, type CloseEvent, encodeClose, type ProtocolViolation } from '../../../wire/websocket/close.js';
import { Machine } from '../../../wire/websocket/machine.js';
import type { Codec } from '../../../wire/websocket/reader.js';
import { CLIENT_LEFT } from '../../connection/session.js';
import type { StreamSettings } from '../../stream/limits.js';
import { Backlog } from '../backlog.js';
import type { CloseInfo, WebSocketSession, WebSocketSettings } from './definition.js';
import type { Ending } from './endings.js';
import { CUT, DRAINED, LOST, OVERFLOWED, TIMED_OUT, VIOLATED } from './endings.js';
import { GracefulClose } from './graceful-close.js';
import type { WatchdogHost } from './watchdog.js';
import { Watchdog } from './watchdog.js';

/** How long a close waits for the client's last frames and for their replies, unless a drain says otherwise. */
const REPLY_GRACE = 1000;

/**
 * The `ws` object that callbacks receive. It sends messages and runs the close handshake. Neither goes through the
 * mailbox, so a session can be closed even while a callback is pending.
 */
export class ServerWebSocket implements WebSocketSession, SocketWatcher, WatchdogHost {
  readonly protocol: string | undefined;
  readonly socket: OwnedSocket;
  readonly machine: Machine;
  readonly backlog: Backlog;
  /** How the session is ending. Only the first cause is recorded. */
  ending: Ending | undefined = undefined;
  /** `calls` counts the callbacks that have begun, and `isBusy` tells whether one is pending. */
  calls = 0;
  isBusy = false;
  /** Whether the client has closed its side, or the connection is lost. */
  isGone = false;
  readonly settings: WebSocketSettings;
  readonly #watchdog: Watchdog;
  #room: Wait<void> | undefined = undefined;
  #graceful: GracefulClose | undefined = undefined;

  constructor(
    socket: OwnedSocket,
    settings: WebSocketSettings,
    limits: StreamSettings,
    protocol: string | undefined,
    codec: Codec | undefined,
  ) {
    this.protocol = protocol;
    this.socket = socket;
    this.machine = new Machine({ maxMessageSize: settings.maxMessageSize, codec }, socket);
    this.backlog = new Backlog(socket.owner, socket, settings.backlog, limits, this);
    this.settings = settings;
    this.#watchdog = new Watchdog(this);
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

  /** While the client is behind, a promise that resolves when it catches up. Otherwise undefined. */
  get room(): Promise<void> | undefined {
    if (this.#room === undefined && this.socket.isCongested && this.isOpen) {
      this.#room = new Wait(this.socket.owner);
      this.socket.whenSent(() => this.#makeRoom());
    }
    return this.#room?.promise;
  }

  send(data: Payload | readonly Payload[], options?: { compress?: boolean }): Promise<void> | undefined {
    if (!isPayload(data) && !(Array.isArray(data) && data.every(isPayload))) {
      throw new OptionsError(
        'ws.send takes a string, a Uint8Array or an array of them; use JSON.stringify for the rest',
      );
    }
    // A loop that awaits its sends and never checks `isOpen` must still yield to the event loop.
    if (!this.isOpen) return this.#pause();
    if (this.socket.unsent > this.socket.maxUnsent) this.onOverflow();
    // The backlog's policy drops all the messages of an array, or none of them.
    const isAllowed = this.isOpen && this.backlog.allowsWrite();
    if (isPayload(data)) this.#sendMessage(data, isAllowed, options?.compress);
    else for (const message of data) this.#sendMessage(message, isAllowed, options?.compress);
    return this.room;
  }

  #sendMessage(data: Payload, isAllowed: boolean, compress: boolean | undefined): void {
    if (isAllowed) this.machine.sendMessage(data, compress);
    this.#graceful?.onSent();
  }

  ping(data: Payload = ''): void {
    if (!isPayload(data)) throw new OptionsError('ws.ping takes a string or a Uint8Array');
    if (this.isOpen && this.backlog.allowsWrite()) this.machine.sendControl('ping', data);
  }

  close(code: number = CloseCode.NORMAL, reason = ''): void {
    this.beginClose(NORMAL, code, reason);
  }

  finish(code: number = CloseCode.NORMAL, reason = ''): void {
    // Validate now, so that an invalid close code throws in the caller.
    encodeClose(code, reason);
    const { closeTimeout } = this.settings;
    this.graceful.begin(() => this.close(code, reason), Math.min(REPLY_GRACE, closeTimeout), closeTimeout);
  }

  /** Closes gracefully for a drain or a stop. Their own deadline bounds the wait. */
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
    this.noteEnding(cause, { code, reason, by: 'server' });
    this.#watchdog.countDown(0);
  }

  onOverflow(): void {
    this.beginClose(OVERFLOWED, CloseCode.POLICY, 'The client has fallen too far behind');
  }

  /** The machine has read its last frame, and has answered it. */
  onLastFrame({ type, code, reason }: CloseEvent | ProtocolViolation): void {
    this.noteEnding(type === 'close' ? NORMAL : VIOLATED, { code, reason, by: type === 'close' ? 'client' : 'server' });
  }

  /** Called when the connection has ended without a close frame, after all of the client's data has been handled. */
  onLost(error?: Error): void {
    if (error instanceof SocketError) this.noteEnding(TIMED_OUT, CUT);
    else this.noteEnding(CLIENT_LEFT, LOST);
  }

  onDrain(): void {
    this.#watchdog.countDown(this.socket.drainPlan?.endAfter ?? 0);
  }

  onGone(): void {
    this.isGone = true;
    this.backlog.close();
    this.#watchdog.countDown(0);
  }

  /** Called when the process ends. The socket stays open until the last frame is sent, even after a crash or a kill. */
  release(reason: ExitReason): CloseInfo {
    const code =
      reason.kind === 'normal'
        ? CloseCode.NORMAL
        : reason.kind === 'shutdown'
          ? CloseCode.GOING_AWAY
          : CloseCode.INTERNAL_ERROR;
    this.beginClose(reason, code);
    this.#watchdog.stop();
    this.socket.watcher = undefined;
    this.socket.beginClose();
    return (this.ending as Ending).close;
  }

  noteEnding(reason: ExitReason, close: CloseInfo): void {
    this.ending ??= { reason, close };
    this.backlog.close();
    this.#makeRoom();
  }

  #makeRoom(): void {
    this.#room?.resolve();
    this.#room = undefined;
  }

  #pause(): Promise<void> {
    return new Wait<void>(this.socket.owner, (wait) => void setImmediate(() => wait.resolve())).promise;
  }
}
