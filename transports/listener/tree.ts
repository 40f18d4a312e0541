import {
  ActorProcess,
  type Behaviour,
  type ChildSpec,
  type SupervisionPlan,
  supervisorSpec,
} from '../../runtime/internal.js';
import { Acceptor } from './acceptor.js';
import { ConnectionSupervision } from './connection-supervisor.js';
import type { ListenerState } from './listener-state.js';

export const ACCEPTORS = 'acceptors';

/** The restart intensity is high, because restarts are cheap here and giving up would close the port. */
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
    // Opening the port runs a transport's code and `postListen`, which must not hold up a stop or a restart for ever.
    children: [connectionSupervisors, { ...acceptors, shutdown: 5000, startTimeout: 30_000 }],
  });
}

/** A supervisor whose spec is rebuilt at each start, so that it picks up changes to the listener's options. */
function planned(id: string, plan: () => Pick<SupervisionPlan, 'children' | 'prepare' | 'together'>): ChildSpec {
  const spec = () => supervisorSpec(id, { ...RESTARTS, strategy: 'one_for_one', ...plan() });
  return { ...spec(), spawn: (start) => spec().spawn(start) };
}

function copies(count: number, kind: string, type: ChildSpec['type'], behaviour: () => Behaviour): ChildSpec[] {
  return Array.from({ length: count }, () => ({
    kind,
    type,
    shutdown: type === 'worker' ? 'brutal_kill' : 'infinity',
    spawn: (start) => new ActorProcess(start, behaviour()),
  }));
}
