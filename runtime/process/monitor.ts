import { type ExitReason, NOPROC } from './exit-reason.js';
import type { Process, Watcher } from './process.js';
import { DownMessage } from './signals.js';
import { adding, removing } from './small-set.js';
import type { MonitorRef } from './types.js';

/** Tells `watcher` when `target` ends, or at once if it has. */
export function watch(target: Process, watcher: Watcher): void {
  if (target.alive) target.watchers = adding(target.watchers, watcher);
  else watcher.down(NOPROC);
}

export function unwatch(target: Process, watcher: Watcher): void {
  target.watchers = removing(target.watchers, watcher);
}

/** One process's monitor on another. The monitoring process owns it, so it ends when either process does. */
export class Monitor implements MonitorRef, Watcher, Disposable {
  readonly target: Process;
  readonly #owner: Process;
  #state: 'watching' | 'fired' | 'cancelled' = 'watching';

  constructor(owner: Process, target: Process) {
    this.#owner = owner;
    this.target = target;
    if (!owner.alive) return;
    owner.own(this);
    watch(target, this);
  }

  get owner(): Process {
    return this.#owner;
  }

  down(reason: ExitReason): void {
    if (this.#state === 'cancelled') return;
    this.#state = 'fired';
    this.#owner.disown(this);
    this.#owner.deliver(new DownMessage(this, reason));
  }

  [Symbol.dispose](): void {
    if (this.#state === 'fired') {
      this.#owner.mailbox?.remove((message) => message instanceof DownMessage && message.ref === this);
    }
    this.#state = 'cancelled';
    this.#owner.disown(this);
    unwatch(this.target, this);
  }
}
