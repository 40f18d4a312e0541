import { z } from 'zod';
import { ActorKind } from '../../runtime/actor/actor.js';
import { FunctionProcess } from '../../runtime/process/function-process.js';
import type { Process } from '../../runtime/process/process.js';
import type { Pid, Self } from '../../runtime/process/types.js';
import type { OwnedSocket } from '../socket.js';
import type { Socket, SocketMessage } from '../socket-types.js';
import { formatAddress } from '../tcp.js';

/**
 * What serves each connection, in a process of its own that owns the socket: a function, or an actor whose `init`
 * takes the socket. `M` is what the process receives besides the socket's messages.
 */
export type Protocol<M = never> =
  ((socket: Socket, self: Self<SocketMessage | M>) => unknown) | { start(socket: Socket): Promise<Pid> };

/** Makes the process for one connection, linked to its supervisor. */
export type ConnectionSpawner = (supervisor: Process, socket: OwnedSocket) => Process;

export const protocolSchema = z
  .custom<ActorKind | ((socket: Socket, self: Self) => unknown)>(
    (value) => typeof value === 'function' || value instanceof ActorKind,
    'expected a function (socket, self) => …, or an actor whose init takes the socket',
  )
  .transform((protocol): ConnectionSpawner => {
    if (protocol instanceof ActorKind) {
      const specFor = protocol.specMaker();
      return (parent, socket) => specFor([socket]).spawn(parent, 'connection');
    }
    return (parent, socket) =>
      new FunctionProcess(
        { label: 'connection', parent },
        { run: (self) => protocol(socket, self), describe: () => ({ peer: formatAddress(socket.peer) }) },
      );
  });
