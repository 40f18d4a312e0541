// Containment for the sockets that other libraries open. An exception that unwinds through a driver's parser leaves the
// parser in an inconsistent state, where it may give one caller's data to another. So that socket must not be read
// again.
import { executionAsyncResource } from 'node:async_hooks';
import { Socket } from 'node:net';
import { ProcessError } from '../errors.js';
import { owningTurn } from '../process/ownership.js';
import type { Process, SocketOrigin } from '../process/process.js';

type Emit = (this: Socket, event: string | symbol, ...args: unknown[]) => boolean;

/** The sockets whose listeners the current exception has unwound through, innermost first. */
let unwound: Socket[] = [];
/** The sockets destroyed here. An error that a library throws in reaction counts as part of the same crash. */
const destroyed = new WeakSet<Socket>();
/** The open sockets of each process that has called `trackSockets`. */
const tracked = new WeakMap<Process, Set<Socket>>();

/**
 * Watches the events of every socket, and returns the function that stops watching. The async context cannot tell which
 * socket an exception came from: a `readable` listener runs in a tick, and a `connect` listener runs in the context of
 * the connect request.
 */
export function watchSockets(): () => void {
  const prototype = Socket.prototype as { emit?: Emit };
  const own = Object.hasOwn(prototype, 'emit') ? prototype.emit : undefined;
  const parent = Object.getPrototypeOf(prototype) as { emit: Emit };
  const watched: Emit = function emit(...args) {
    if (args[0] === 'connect') track(this);
    // Node may still hand over what it had read before the socket was destroyed.
    else if (this.destroyed && args[0] === 'data' && destroyed.has(this)) return false;
    let hasReturned = false;
    // With a `catch` and rethrow, Node would print this line as the source of an exception that ends the program.
    try {
      const result = (own ?? parent.emit).apply(this, args);
      hasReturned = true;
      return result;
    } finally {
      if (!hasReturned) noteUnwound(this);
    }
  };
  prototype.emit = watched;
  return () => {
    if (prototype.emit !== watched) return;
    if (own === undefined) delete prototype.emit;
    else prototype.emit = own;
  };
}

function noteUnwound(socket: Socket): void {
  // The exception may yet be caught, so clear the list on the next tick. A later exception must not inherit it.
  if (unwound.push(socket) === 1) process.nextTick(() => unwound.splice(0));
}

/**
 * Destroys each socket that the uncaught exception came out of, and returns the innermost. Returns `'known'` if the
 * exception is only a library's reaction to a socket that was destroyed here.
 */
export function destroyUnwound(cause: unknown): SocketOrigin | 'known' | undefined {
  const sockets = unwound.length > 0 ? unwound : socketsOfHandle();
  unwound = [];
  if (sockets.some((socket) => destroyed.has(socket))) return 'known';
  const open = sockets.filter((socket) => !socket.destroyed && socket !== process.stdout && socket !== process.stderr);
  const origin = open[0] && { peer: peerOf(open[0]) };
  // The socket's other users get this error. The exception itself may hold one user's data, or be an `HttpError`.
  const message = `The connection to ${origin?.peer} was closed, because a callback threw while it was being read`;
  for (const socket of open) destroy(socket, new ProcessError('SOCKET_DESTROYED', message, { cause }));
  return origin;
}

/** A socket that is read through its `onread` option emits nothing, but its handle is the current async resource. */
function socketsOfHandle(): Socket[] {
  const handle = executionAsyncResource() as Record<symbol, unknown>;
  const owner = Object.getOwnPropertySymbols(handle).find(({ description }) => description === 'owner_symbol');
  return owner !== undefined && handle[owner] instanceof Socket ? [handle[owner]] : [];
}

function peerOf({ remoteAddress: address, remotePort: port }: Socket): string {
  if (address === undefined) return 'a local pipe';
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}

/** Notes each socket that the code of `process` connects from now on. Returns the function that destroys them. */
export function trackSockets(process: Process): () => void {
  const sockets = new Set<Socket>();
  tracked.set(process, sockets);
  return () => {
    tracked.delete(process);
    for (const socket of sockets) destroy(socket);
  };
}

function track(socket: Socket): void {
  const process = owningTurn()?.process;
  const sockets = process && tracked.get(process);
  if (sockets === undefined || sockets.has(socket)) return;
  sockets.add(socket);
  socket.once('close', () => sockets.delete(socket));
}

function destroy(socket: Socket, error?: Error): void {
  destroyed.add(socket);
  // A library may connect the same object again, and it is then a new socket.
  socket.once('connect', () => destroyed.delete(socket));
  socket.destroy(error);
}
