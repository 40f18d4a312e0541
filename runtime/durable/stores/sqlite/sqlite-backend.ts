import type { Backend } from '../backend.js';
import { DatabaseThread } from './database-thread.js';
import { packWrites } from './packed-writes.js';
import type { ThreadSettings } from './thread-protocol.js';

/** How long the disk may take over one call, in milliseconds, beyond the wait for a lock. */
const DISK_TIMEOUT = 30_000;

/** Opens the file, and creates it and its tables if they are missing. */
export async function openSqlite(settings: ThreadSettings, diskTimeout = DISK_TIMEOUT): Promise<Backend> {
  const thread = new DatabaseThread(settings, settings.busyTimeout + diskTimeout);
  try {
    await thread.call('open', []);
  } catch (error) {
    await thread.close();
    throw error;
  }
  return {
    load: (...args) => thread.call('load', args),
    receipts: (...args) => thread.call('receipts', args),
    inbox: (...args) => thread.call('inbox', args),
    events: (...args) => thread.call('events', args),
    lastEvents: (...args) => thread.call('lastEvents', args),
    keys: (...args) => thread.call('keys', args),
    due: (...args) => thread.call('due', args),
    setAside: (...args) => thread.call('setAside', args),
    countSetAside: (...args) => thread.call('countSetAside', args),
    commit(writes) {
      const isWriting = writes.some(({ change }) => change !== undefined);
      return thread.call('commit', [packWrites(writes)], isWriting);
    },
    prune: (...args) => thread.call('prune', args, true),
    close: () => thread.close(),
  };
}

/** Copies the file on a thread and a connection of its own, so that commits go on meanwhile. */
export async function backUpSqlite(settings: ThreadSettings, target: string): Promise<void> {
  const thread = new DatabaseThread(settings, Infinity);
  try {
    await thread.call('backUp', [target]);
  } finally {
    await thread.close();
  }
}
