import { readFile } from 'node:fs/promises';
import { unowned } from '../../runtime/internal.js';

import type { TransportStream } from '../transport.js';

/** One reading of the kernel's tables serves every socket that asks within this many milliseconds. */
const FRESH_FOR = 250;
/** The local and remote ports of a socket in FIN-WAIT-1: it has shut its side, and the peer has not had all before that. */
const UNDELIVERED = /:([0-9A-F]{4}) [0-9A-F]+:([0-9A-F]{4}) 04 /g;

let reading: Promise<Set<string>> | undefined;

/**
 * Whether the kernel still holds bytes of a socket whose side has been shut. Node cannot ask a socket that, so this
 * reads Linux's table of sockets; on other systems the answer is always no.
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
