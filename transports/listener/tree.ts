import { ActorProcess, type Behaviour } from '../../runtime/actor/actor-process.js';
import type { ChildSpec } from '../../runtime/supervisor/child.js';
import { supervisorSpec } from '../../runtime/supervisor/supervisor.js';
import { Acceptor } from './acceptor.js';
import { ConnectionSupervision } from './connection-supervisor.js';
import type { Site } from './site.js';

export const ACCEPTORS = 'acceptors';

/** Restarts are cheap here and the alternative is a closed port, so the tree is patient. */
const RESTARTS = { maxRestarts: 10, period: 5000 };

/**
 * ```
 * listener                     rest_for_one
 * ├─ connection-supervisors    one_for_one
 * │  └─ connection-supervisor
 * │     └─ connection          temporary
 * └─ acceptors                 one_for_one; owns the listening socket
 *    └─ acceptor               brutal kill
 * ```
 */
export function listenerTree(site: Site): ChildSpec {
  const { numAcceptors, numConnsSups } = site.settings;
  const connectionSupervisors = supervisorSpec('connection-supervisors', {
    ...RESTARTS,
    strategy: 'one_for_one',
    together: true,
    children: copies(numConnsSups, 'connection-supervisor', 'supervisor', () => new ConnectionSupervision(site)),
  });
  const acceptors = supervisorSpec(ACCEPTORS, {
    ...RESTARTS,
    strategy: 'one_for_one',
    prepare: (self) => site.open(self),
    children: copies(numAcceptors, 'acceptor', 'worker', () => new Acceptor(site)),
  });
  return supervisorSpec('listener', {
    ...RESTARTS,
    strategy: 'rest_for_one',
    children: [connectionSupervisors, acceptors],
  });
}

function copies(count: number, kind: string, type: ChildSpec['type'], behaviour: () => Behaviour): ChildSpec[] {
  return Array.from({ length: count }, () => ({
    kind,
    type,
    shutdown: type === 'worker' ? 'brutal_kill' : 'infinity',
    spawn: (parent, label) => new ActorProcess({ label, parent }, behaviour()),
  }));
}
