import type { ExitReason } from '../../../../runtime/index.js';
import {
  type ActorProcess,
  type Behaviour,
  ExitMessage,
  NORMAL,
  type Process,
  shutDown,
} from '../../../../runtime/internal.js';

/**
 * The behaviour of a connection after its socket has been handed to another protocol. It is only the parent of that
 * protocol's process, and ends when that process does. It keeps no HTTP state, since a server may hold very many such
 * connections for a long time.
 */
export class TunnelParent implements Behaviour {
  readonly #child: Process;
  readonly #shutdownTimeout: number;
  #exitReason = NORMAL;

  constructor(child: Process, shutdownTimeout: number) {
    this.#child = child;
    this.#shutdownTimeout = shutdownTimeout;
  }

  init(): void {}

  handle(message: unknown, self: ActorProcess): void {
    if (!(message instanceof ExitMessage)) return;
    if (message.pid === this.#child) self.end(this.#exitReason);
    else if (message.reason.kind !== 'normal' && !this.beginShutdown(message.reason)) self.end(message.reason);
  }

  beginShutdown(reason: ExitReason): boolean {
    const child = this.#child;
    if (reason.kind !== 'shutdown') return false;
    this.#exitReason = reason;
    if (child.alive) shutDown(child.parent as Process, [child], this.#shutdownTimeout, reason);
    return true;
  }

  describe(): Record<string, unknown> {
    return { protocol: String(this.#child) };
  }
}
