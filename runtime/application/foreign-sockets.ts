// Containment for the sockets that other libraries open. An exception that unwinds through a driver's parser leaves the
// parser in an inconsistent state, where it may give one caller's data to another. So that socket must not be read
// again.
import { executionAsyncResource } from 'node:async_hooks';
import { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { ProcessError } from '../errors.js';
import { owningTurn } from '../process/ownership.js';
import type { Process, SocketOrigin } from '../process/process.js';

type Emit = (this: Duplex, event: string | symbol, ...args: unknown[]) => boolean;

/** The sockets whose listeners the current exception has unwound through, innermost first. */
let unwound: Socket[] = [];
/** The sockets destroyed here. An error that a library throws in reaction counts as part of the same crash. */
const destroyed = new WeakSet<Socket>();
/** For each stream that another is piped into, that other stream. */
const sources = new WeakMap<Duplex, Duplex>();
/** How many pipes are followed back in search of a socket. */
const MAX_PIPES = 8;
/** The open sockets of each process that has called `trackSockets`. */
const tracked = new WeakMap<Process, Set<Socket>>();

/**
 * Watches the events of every socket, and returns the function that stops watching. The async context cannot tell which
 * socket an exception came from: a `readable` listener runs in a tick, and a `connect` listener runs in the context of
 * the connect request.
 */
export function watchSockets(): () => void {
  const restorers = [wrapEmit(Socket.prototype, emitOfSocket), wrapEmit(Duplex.prototype, emitOfDuplex)];
  return () => {
    for (const restore of restorers) restore();
  };
}

/** Has `wrapper` called for each event of the objects that inherit from `prototype`. Returns the function that stops. */
function wrapEmit<S extends Duplex>(
  target: S,
  wrapper: (stream: S, emit: Emit, args: Parameters<Emit>) => boolean,
): () => void {
  const prototype = target as { emit?: Emit };
  const own = Object.hasOwn(prototype, 'emit') ? prototype.emit : undefined;
  const parent = Object.getPrototypeOf(prototype) as { emit: Emit };
  const watched: Emit = function emit(...args) {
    return wrapper(this as S, own ?? parent.emit, args);
  };
  prototype.emit = watched;
  return () => {
    if (prototype.emit !== watched) return;
    if (own === undefined) delete prototype.emit;
    else prototype.emit = own;
  };
}

function emitOfSocket(socket: Socket, emit: Emit, args: Parameters<Emit>): boolean {
  if (args[0] === 'connect') track(socket);
  // Node may still hand over what it had read before the socket was destroyed.
  else if (socket.destroyed && args[0] === 'data' && destroyed.has(socket)) return false;
  return emitFor(socket, socket, emit, args);
}

/** A parser that a socket is piped into may emit in a later tick, when the socket's own callback has returned. */
function emitOfDuplex(stream: Duplex, emit: Emit, args: Parameters<Emit>): boolean {
  const [event, source] = args;
  if (event === 'pipe' && source instanceof Duplex && !(stream instanceof Socket)) sources.set(stream, source);
  else if (event === 'unpipe' && sources.get(stream) === source) sources.delete(stream);
  // From Node 24 on, `pipe` catches an exception from its destination and raises it there as an `error` event.
  const socket = event === 'data' || event === 'readable' || event === 'error' ? socketBehind(stream) : undefined;
  return socket === undefined ? emit.apply(stream, args) : emitFor(socket, stream, emit, args);
}

function socketBehind(stream: Duplex): Socket | undefined {
  let source = sources.get(stream);
  // Pipes can go in a circle.
  for (let hops = 1; source !== undefined && hops <= MAX_PIPES; hops++, source = sources.get(source)) {
    if (source instanceof Socket) return source;
  }
  return undefined;
}

/** Emits an event of `stream`. If a listener throws, that counts as an exception out of `socket`. */
function emitFor(socket: Socket, stream: Duplex, emit: Emit, args: Parameters<Emit>): boolean {
  let hasReturned = false;
  // With a `catch` and rethrow, Node would print this line as the source of an exception that ends the program.
  try {
    const result = emit.apply(stream, args);
    hasReturned = true;
    return result;
  } finally {
    if (!hasReturned) noteUnwound(socket);
  }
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
