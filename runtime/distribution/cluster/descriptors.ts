import type { ChildProcess, SendHandle } from 'node:child_process';
import net from 'node:net';
import { ignore } from '../../process/wait.js';

/** The message by which node:cluster asks the primary for a listening socket. */
interface ServerQuery {
  readonly cmd?: string;
  act?: string;
  readonly seq: number;
  readonly fd?: number;
  readonly index: number;
  readonly addressType: unknown;
  /** A `tls.Server` sends its ticket keys here, and takes those of the answer. */
  readonly data: unknown;
}

/** Returns an error number if the descriptor is not a socket. */
type CreateHandle = (address: null, port: null, addressType: null, fd: number) => SendHandle | number;

const createHandle = (net as { _createServerHandle?: CreateHandle })._createServerHandle;

/** The inherited descriptors that workers have listened on. They stay open for as long as the primary runs. */
const kept = new Map<number, { readonly handle: SendHandle; data: unknown }>();

/**
 * Answers a worker that asks to listen on one of the primary's descriptors. node:cluster would close the descriptor
 * with the last worker that uses it, and nothing could open it again. It has no public way to prevent that, so this
 * answers in its place. Whatever this does not recognise is left to node:cluster.
 */
export function shareDescriptors(worker: ChildProcess): void {
  worker.prependListener('internalMessage', (query: ServerQuery) => {
    const { cmd, act, seq, fd, index, addressType } = query;
    if (cmd !== 'NODE_CLUSTER' || act !== 'queryServer' || typeof fd !== 'number' || fd < 0) return;
    if (addressType === 'udp4' || addressType === 'udp6') return;
    const handle = kept.get(fd)?.handle ?? createHandle?.(null, null, null, fd);
    if (typeof handle !== 'object') return;
    const data = kept.get(fd)?.data ?? query.data;
    kept.set(fd, { handle, data });
    // node:cluster ignores a message whose `act` it does not know.
    query.act = 'answered';
    if (worker.connected) worker.send({ cmd, ack: seq, errno: 0, key: `remuda:${fd}:${index}`, data }, handle, ignore);
  });
}
