import type { ExitReason } from '../../../../runtime/index.js';
import { OneShotTimer, unowned } from '../../../../runtime/internal.js';
import type { OwnedSocket } from '../../../../transports/socket/socket.js';
import type { Machine } from '../../../wire/websocket/machine.js';
import { CLIENT_LEFT } from '../../connection/session.js';
import type { Backlog } from '../backlog.js';
import type { CloseInfo, WebSocketSettings } from './definition.js';
import type { Ending } from './endings.js';
import { CUT, DRAINED, LOST, TIMED_OUT } from './endings.js';

/** What the watchdog needs of its `ServerWebSocket`. */
export interface WatchdogHost {
  readonly socket: OwnedSocket;
  readonly machine: Machine;
  readonly backlog: Backlog;
  readonly settings: WebSocketSettings;
  readonly ending: Ending | undefined;
  readonly calls: number;
  readonly isBusy: boolean;
  readonly isGone: boolean;
  noteEnding(reason: ExitReason, close: CloseInfo): void;
}

/**
 * A WebSocket's timer. While the session is open, the watchdog pings the client and disconnects it if it stays silent.
 * Once the session is closing, the watchdog cuts the connection if the close makes no progress. It bypasses the
 * mailbox, so it works while a callback is pending.
 */
export class Watchdog {
  readonly #ws: WatchdogHost;
  #timer: OneShotTimer;
  /** How many bytes the socket had received at the last ping. Undefined once pings have stopped. */
  #received: number | undefined = -1;

  constructor(ws: WatchdogHost) {
    this.#ws = ws;
    this.#timer = this.#nextPing();
  }

  stop(): void {
    this.#received = undefined;
    this.#timer.cancel();
  }

  /** After `delay`, gives the session `closeTimeout` to end. The timeout restarts if the session has made progress. */
  countDown(delay: number): void {
    const ws = this.#ws;
    const { socket, calls } = ws;
    const { size } = ws.backlog;
    this.stop();
    if (!socket.owner.alive) return;
    this.#timer = new OneShotTimer(delay + ws.settings.closeTimeout, () => {
      const isDraining = socket.drainPlan !== undefined || ws.ending?.reason === DRAINED;
      // In a drain, the client is not to blame for a slow callback or for a close that we have yet to send.
      const isOurTurn = isDraining && (ws.isBusy || !ws.ending) && !ws.isGone && !socket.isCongested;
      const madeProgress = ws.backlog.size < size || (ws.calls > calls && (ws.isGone || ws.isBusy));
      if (isOurTurn || madeProgress) return this.countDown(0);
      ws.noteEnding(ws.isGone ? CLIENT_LEFT : DRAINED, ws.isGone ? LOST : CUT);
      socket.cut(true);
      socket.owner.end(ws.ending?.reason ?? CLIENT_LEFT);
    });
  }

  /** Every idle session holds this timer, so it is kept light with a bound method and no async context. */
  #nextPing(): OneShotTimer {
    return unowned(() => new OneShotTimer(this.#ws.settings.pingInterval, this.#onPingDue.bind(this)));
  }

  /**
   * Node runs timers before it polls sockets. If the event loop stalled, a pong that came in time must be read first.
   */
  #onPingDue(): void {
    setImmediate(() => this.#ping());
  }

  #ping(): void {
    const { socket, machine } = this.#ws;
    if (this.#received === undefined) return;
    // Silence proves nothing while reading is paused. A client that is not reading is left to `sendTimeout`.
    if (socket.received === this.#received && socket.isReading && !socket.isCongested) {
      this.#ws.noteEnding(TIMED_OUT, CUT);
      socket.cut(true);
      return;
    }
    this.#received = socket.received;
    machine.sendControl('ping', '');
    this.#timer = this.#nextPing();
  }
}
