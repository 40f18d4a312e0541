import { ActorProcess, type Behaviour } from '../../runtime/actor/actor-process.js';
import type { ChildSpec } from '../../runtime/supervisor/child.js';
import type { SupervisionPlan } from '../../runtime/supervisor/supervision.js';
import { supervisorSpec } from '../../runtime/supervisor/supervisor.js';
import { Acceptor } from './acceptor.js';
import { ConnectionSupervision } from './connection-supervisor.js';
import type { ListenerState } from './listener-state.js';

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
export function listenerTree(state: ListenerState): ChildSpec {
  const connectionSupervisors = planned('connection-supervisors', () => ({
    together: true,
    children: copies(
      state.settings.numConnsSups,
      'connection-supervisor',
      'supervisor',
      () => new ConnectionSupervision(state),
    ),
  }));
  const acceptors = planned(ACCEPTORS, () => ({
    prepare: (self) => state.port.open(self, state.settings),
    children: copies(state.settings.numAcceptors, 'acceptor', 'worker', () => new Acceptor(state)),
  }));
  return supervisorSpec('listener', {
    ...RESTARTS,
    strategy: 'rest_for_one',
    children: [connectionSupervisors, acceptors],
  });
}

/** A supervisor that is planned anew at each start, so that it follows changes to the listener's options. */
function planned(id: string, plan: () => Pick<SupervisionPlan, 'children' | 'prepare' | 'together'>): ChildSpec {
  const spec = () => supervisorSpec(id, { ...RESTARTS, strategy: 'one_for_one', ...plan() });
  return { ...spec(), spawn: (parent, label) => spec().spawn(parent, label) };
}

function copies(count: number, kind: string, type: ChildSpec['type'], behaviour: () => Behaviour): ChildSpec[] {
  return Array.from({ length: count }, () => ({
    kind,
    type,
    shutdown: type === 'worker' ? 'brutal_kill' : 'infinity',
    spawn: (parent, label) => new ActorProcess({ label, parent }, behaviour()),
  }));
}
