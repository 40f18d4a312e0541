import { readFile } from 'node:fs/promises';
import { unowned } from '../../runtime/internal.js';

import type { TransportStream } from '../transport.js';

/** The kernel's socket tables are cached for this many milliseconds. */
const FRESH_FOR = 250;
/**
 * Matches the local and remote ports of a socket in FIN-WAIT-1. In that state we have shut down our side, but the peer
 * has not yet acknowledged everything that we sent.
 */
const UNDELIVERED = /:([0-9A-F]{4}) [0-9A-F]+:([0-9A-F]{4}) 04 /g;

let reading: Promise<Set<string>> | undefined;

/**
 * Whether the kernel still holds undelivered bytes for a socket whose write side has been shut down. Node has no API
 * for this, so the function reads Linux's socket tables. On other systems it always returns false.
 */
export async function hasUndeliveredBytes({ localPort, remotePort }: TransportStream): Promise<boolean> {
  reading ??= unowned(readTables);
  return (await reading).has(`${localPort} ${remotePort}`);
}

async function readTables(): Promise<Set<string>> {
  const tables = ['tcp', 'tcp6'].map((table) => readFile(`/proc/net/${table}`, 'latin1').catch(() => ''));
  const rows = (await Promise.all(tables)).join('').matchAll(UNDELIVERED);
  setTimeout(() => {
    reading = undefined;
  }, FRESH_FOR).unref();
  return new Set(Array.from(rows, ([, local, remote]) => `${Number(`0x${local}`)} ${Number(`0x${remote}`)}`));
}
