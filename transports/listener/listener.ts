import { z } from 'zod';
import { ActorKind } from '../../runtime/actor/actor.js';
import { OptionsError } from '../../runtime/errors.js';
import type { Pid, Self } from '../../runtime/process/types.js';
import type { Socket, SocketMessage } from '../socket-types.js';
import type { ListenerKind } from './configuration.js';
import { type ConnectionTree, superviseConnection } from './connection-tree.js';
import { ListenerHandle } from './handle.js';
import { type ListenOptions, listenShape } from './options.js';
import type { Listener } from './types.js';

/**
 * What serves each connection, in a process of its own that owns the socket: a function, or an actor whose `init`
 * takes the socket and the protocol's options. `M` is what the process receives besides the socket's messages.
 */
export type Protocol<M = never, Options = undefined> =
  | ((socket: Socket, self: Self<SocketMessage | M>, options: Options) => unknown)
  | { start(socket: Socket, options: Options): Promise<Pid> };

/** The options of a listener each of whose connections is one process. */
export interface ListenerOptions<M = never, Options = undefined> extends ListenOptions {
  protocol: Protocol<M, NoInfer<Options>>;
  /** Given to each connection's protocol. `setProtocolOptions` replaces it for later ones. */
  protocolOptions?: Options;
  connectionType?: 'worker';
}

/** The options of a listener each of whose connections is a supervisor. */
export interface SupervisingListenerOptions<Options = undefined> extends ListenOptions {
  connectionType: 'supervisor';
  protocol(socket: Socket, options: NoInfer<Options>): ConnectionTree;
  protocolOptions?: Options;
}

const schema = z.strictObject({
  ...listenShape,
  protocol: z.custom<ActorKind | ((...args: unknown[]) => unknown)>(
    (value) => typeof value === 'function' || value instanceof ActorKind,
    'expected a function (socket, self) => …, or an actor whose init takes the socket',
  ),
  protocolOptions: z.unknown().optional(),
  connectionType: z.enum(['worker', 'supervisor']).default('worker'),
});

const kind: ListenerKind<z.output<typeof schema>> = {
  component: 'listener',
  id: 'listener',
  schema,
  protocolOptions: (own) => own.protocolOptions,
  protocolChanges: (protocolOptions) => ({ protocolOptions }),

  serve({ protocol, protocolOptions: options, connectionType }) {
    if (!(protocol instanceof ActorKind)) {
      if (connectionType === 'worker') return { run: (socket, self) => protocol(socket, self, options) };
      return { behaviour: (socket) => superviseConnection(socket, protocol(socket, options) as ConnectionTree) };
    }
    if (connectionType === 'supervisor') {
      throw new OptionsError(
        'listener: with the connectionType "supervisor", protocol is a function that returns a tree',
      );
    }
    const sample = protocol.behaviourFor([]);
    return {
      behaviour: (socket) => protocol.behaviourFor([socket, options]),
      answers: (name) => sample.answers(name),
      mailbox: protocol.mailbox,
    };
  },
};

/**
 * Defines a listener: a supervised tree that accepts connections and gives each a process.
 * @example
 * const echo = listener({
 *   port: 7000,
 *   protocol: async (socket) => {
 *     for await (const data of socket) await socket.send(data);
 *   },
 * });
 */
export function listener<Options = undefined>(options: SupervisingListenerOptions<Options>): Listener<Options>;
export function listener<M = never, Options = undefined>(options: ListenerOptions<M, Options>): Listener<Options>;
export function listener(options: unknown): Listener {
  return new ListenerHandle(kind, options);
}
