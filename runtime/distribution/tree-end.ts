import { watch } from '../process/monitor.js';
import type { Process } from '../process/process.js';
import { OneShotTimer } from '../process/timers.js';
import { DEFAULT_SHUTDOWN, type Shutdown } from '../supervisor/child.js';
import { shutdownTimeoutOf } from '../supervisor/shutdown.js';
import { killTree, orphansOf } from './leased-tree.js';

/**
 * Calls `onEnded` once the root of a leased tree and all its descendants have ended, which is when the lease may pass
 * on. Descendants that outlive the root get the root's `shutdown` time, or 5 seconds if it has no limit, and are then
 * killed.
 */
export function whenTreeEnded(root: Process, shutdown: Shutdown, onEnded: () => void): void {
  let timer: OneShotTimer | undefined;
  function look(): void {
    const orphans = orphansOf(root);
    let left = orphans.length;
    if (left === 0) {
      timer?.cancel();
      onEnded();
      return;
    }
    const timeout = shutdownTimeoutOf(shutdown);
    timer ??= new OneShotTimer(timeout === Infinity ? DEFAULT_SHUTDOWN : timeout, () => killTree(root));
    const counter = { down: () => --left === 0 && look() };
    for (const orphan of orphans) watch(orphan, counter);
  }
  root.own(look);
}
