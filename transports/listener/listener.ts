import { z } from 'zod';
import { OptionsError } from '../../runtime/index.js';
import { ActorKind } from '../../runtime/internal.js';
import type { Socket } from '../socket/types.js';
import type { ListenerKind } from './configuration.js';
import { type ConnectionTree, superviseConnection } from './connection-tree.js';
import { ListenerHandle } from './handle.js';
import { type ListenOptions, listenShape } from './options.js';
import { type Protocol, protocolSchema, serveOf } from './protocol.js';
import type { Listener } from './types.js';

/** The options of a listener that runs one process for each connection. */
export interface ListenerOptions<M = never, Options = undefined> extends ListenOptions {
  protocol: Protocol<M, NoInfer<Options>>;
  /** Passed to each connection's protocol. `setProtocolOptions` replaces the value for later connections. */
  protocolOptions?: Options;
  connectionType?: 'worker';
}

/** The options of a listener that runs a supervisor for each connection. */
export interface SupervisingListenerOptions<Options = undefined> extends ListenOptions {
  connectionType: 'supervisor';
  protocol(socket: Socket, options: NoInfer<Options>): ConnectionTree;
  protocolOptions?: Options;
}

const schema = z.strictObject({
  ...listenShape,
  protocol: protocolSchema,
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
    if (connectionType === 'worker') return serveOf(protocol, options);
    if (protocol instanceof ActorKind) {
      throw new OptionsError(
        'listener: with the connectionType "supervisor", protocol is a function that returns a tree',
      );
    }
    const plan = protocol as (socket: Socket, options: unknown) => ConnectionTree;
    return { behaviour: (socket) => superviseConnection(socket, plan(socket, options)) };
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
