import { z } from 'zod';
import { OptionsError } from '../../runtime/index.js';
import {
  type ActorProcess,
  type ChildSpec,
  parseOptions,
  SHUTDOWN,
  Supervision,
  specOf,
  type TreeOptions,
  treeShape,
} from '../../runtime/internal.js';
import type { OwnedSocket } from '../socket/socket.js';

/** The supervisor that serves one connection, where `connectionType` is `supervisor`. */
export interface ConnectionTree extends TreeOptions {
  /**
   * The id of the child that owns the socket. The socket closes when this child ends, so the child is never restarted
   * and its end stops the tree. If `owner` is not set, the supervisor owns the socket, and the tree runs until its own
   * supervision rules end it.
   */
  owner?: string;
}

const schema = z.lazy(() => z.strictObject({ ...treeShape, owner: z.string().optional() }));

export function superviseConnection(socket: OwnedSocket, tree: ConnectionTree): Supervision {
  const { owner, children, ...plan } = parseOptions("A connection's supervisor", schema, tree);
  const specs = children.map(specOf);
  if (owner === undefined) return new Supervision({ ...plan, children: specs });
  if (!specs.some(({ id }) => id === owner)) throw new OptionsError(`A connection's owner "${owner}" is no child's id`);

  const owning = (spec: ChildSpec): ChildSpec => ({
    ...spec,
    restart: 'temporary',
    spawn(start) {
      const process = spec.spawn(start);
      socket.handTo(process);
      process.own(() => (start.parent as ActorProcess).finish(SHUTDOWN));
      return process;
    },
  });
  const withOwner = specs.map((spec) => (spec.id === owner ? owning(spec) : spec));
  return new Supervision({ ...plan, children: withOwner });
}
