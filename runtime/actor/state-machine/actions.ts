import type { State } from './definition.js';
import type { InternalEvent } from './events.js';
import type { Timeout, TimeoutKey } from './timeouts.js';

/** What the handler of one event, and the `enter` after it, have asked for. */
export class Actions {
  nextState: State | undefined = undefined;
  repeatsState = false;
  postpones = false;
  readonly nextEvents: InternalEvent[] = [];
  /** The timeouts to start, in order. `undefined` cancels one. */
  timeouts: Map<TimeoutKey, Timeout | undefined> | undefined = undefined;

  /** The last action on a timeout is the one that counts, and gives it its place in the order. */
  setTimeout(key: TimeoutKey, timeout: Timeout | undefined): void {
    this.timeouts ??= new Map();
    this.timeouts.delete(key);
    this.timeouts.set(key, timeout);
  }
}
