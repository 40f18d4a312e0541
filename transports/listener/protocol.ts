import { z } from 'zod';
import type { MailboxOptions, Pid, Self } from '../../runtime/index.js';
import {
  ActorKind,
  ActorProcess,
  type Behaviour,
  FunctionProcess,
  type Process,
  parseOptions,
  shutdown,
} from '../../runtime/internal.js';
import { formatAddress } from '../address.js';
import { type HandshakePlan, isNeeded, runHandshake } from '../socket/handshake.js';
import type { OwnedSocket } from '../socket/socket.js';
import type { Socket, SocketMessage } from '../socket/types.js';
import { styleOfHandler } from './node-style.js';

/**
 * The code that serves each connection, in its own process, which owns the socket. It is either a function or an actor
 * whose `init` takes the socket and the protocol's options. `M` is the type of the messages that the process receives
 * besides the socket's messages.
 */
export type Protocol<M = never, Options = undefined> =
  | ((socket: Socket, self: Self<SocketMessage | M>, options: Options) => unknown)
  | { start(socket: Socket, options: Options): Promise<Pid> };

// biome-ignore lint/suspicious/noExplicitAny: a protocol both takes and gives its messages, so no other type fits all.
export type AnyProtocol = Protocol<any, any>;

/** A protocol that the library implements. It uses the socket directly, with no user callbacks in between. */
export class BuiltInProtocol {
  readonly label: string;
  readonly behaviour: (socket: OwnedSocket) => Behaviour;

  constructor(label: string, behaviour: (socket: OwnedSocket) => Behaviour) {
    this.label = label;
    this.behaviour = behaviour;
  }
}

export const protocolSchema = z
  .custom<AnyProtocol>((value) => styleOfHandler(value) === undefined, {
    error:
      'this was written for node:http; wrap it in nodeHttp(), or make it a route of an httpServer with nodeHandler()',
    abort: true,
  })
  .refine(
    (value) => typeof value === 'function' || value instanceof ActorKind || value instanceof BuiltInProtocol,
    'expected a function (socket, self) => …, or an actor whose init takes the socket',
  );

const holder = z.object({ protocol: protocolSchema });

export function checkProtocol(component: string, protocol: unknown): AnyProtocol {
  return parseOptions(component, holder, { protocol }).protocol;
}

/** What a connection's process does once its socket is ready: it runs a function, or takes on a behaviour. */
export type Serve =
  | { run(socket: OwnedSocket, self: FunctionProcess): unknown }
  | {
      behaviour(socket: OwnedSocket): Behaviour;
      answers?(name: string): boolean;
      readonly mailbox?: MailboxOptions | undefined;
    };

export function serveOf(protocol: AnyProtocol, options: unknown): Serve {
  if (typeof protocol === 'function') return { run: (socket, self) => protocol(socket, self, options) };
  if (protocol instanceof BuiltInProtocol) return protocol;
  const kind = protocol as unknown as ActorKind;
  const sample = kind.behaviourFor([]);
  return {
    behaviour: (socket) => kind.behaviourFor([socket, options]),
    answers: (name) => sample.answers?.(name) === true,
    mailbox: kind.mailbox,
  };
}

/** Makes the process for a socket that is ready. */
export function spawnProtocol(parent: Process, socket: OwnedSocket, serve: Serve): Process {
  const mailbox = 'mailbox' in serve ? serve.mailbox : undefined;
  const options = { label: serve instanceof BuiltInProtocol ? serve.label : 'protocol', parent };
  if (!('run' in serve)) return new ActorProcess({ ...options, mailbox }, serve.behaviour(socket));
  const describe = () => ({ peer: formatAddress(socket.peer) });
  return new FunctionProcess(options, { run: (self) => serve.run(socket, self), describe });
}

const HANDSHAKE_FAILED = shutdown('handshake_failed');
const label = 'connection';

/** Creates a connection's process. The handshake runs in that process, so a stalled handshake blocks no other. */
export function spawnConnection(
  parent: Process,
  socket: OwnedSocket,
  { serve, handshake }: { readonly serve: Serve; readonly handshake: HandshakePlan },
): Process {
  const describe = () => ({ peer: formatAddress(socket.peer) });
  if ('run' in serve) {
    const run = (self: FunctionProcess) => afterHandshake(self, socket, handshake, () => serve.run(socket, self));
    return new FunctionProcess({ label, parent }, { run, describe });
  }
  const opening: Behaviour = {
    init: (self) => afterHandshake(self, socket, handshake, () => self.become(serve.behaviour(socket))),
    handle() {},
    answers: serve.answers,
    describe,
  };
  return new ActorProcess({ label, parent, mailbox: serve.mailbox }, opening);
}

function afterHandshake(self: Process, socket: OwnedSocket, plan: HandshakePlan, proceed: () => unknown): unknown {
  if (!isNeeded(plan)) return proceed();
  return runHandshake(socket, plan).then((succeeded) =>
    succeeded && self.alive ? proceed() : self.end(HANDSHAKE_FAILED),
  );
}
