import { ActorProcess, type Behaviour } from '../../runtime/actor/actor-process.js';
import { shutdown } from '../../runtime/process/exit-reason.js';
import { FunctionProcess } from '../../runtime/process/function-process.js';
import type { Process } from '../../runtime/process/process.js';
import type { MailboxOptions } from '../../runtime/process/types.js';
import { type HandshakePlan, isNeeded, shakeHands } from '../handshake.js';
import type { OwnedSocket } from '../socket.js';
import { formatAddress } from '../transport.js';
import type { Configuration } from './configuration.js';

/** What a connection's process does once its socket is ready: it runs a function, or takes on a behaviour. */
export type Serve =
  | { run(socket: OwnedSocket, self: FunctionProcess): unknown }
  | {
      behaviour(socket: OwnedSocket): Behaviour;
      answers?(name: string): boolean;
      readonly mailbox?: MailboxOptions | undefined;
    };

const HANDSHAKE_FAILED = shutdown('handshake_failed');
const label = 'connection';

/** Makes the process for one connection. The handshake runs in it, so one that stalls holds up nobody else. */
export function spawnConnection(parent: Process, socket: OwnedSocket, { serve, handshake }: Configuration): Process {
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
  return shakeHands(socket, plan).then((succeeded) =>
    succeeded && self.alive ? proceed() : self.end(HANDSHAKE_FAILED),
  );
}
