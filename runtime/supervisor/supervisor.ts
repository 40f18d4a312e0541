import { z } from 'zod';
import { ActorProcess } from '../actor/actor-process.js';
import { parseOptions } from '../options.js';
import type { Pid } from '../process/types.js';
import {
  type Child,
  type ChildOptions,
  type ChildSpec,
  childRules,
  childSchema,
  type PidOf,
  specOf,
  supervisorShape,
} from './child.js';
import { ChildHandle } from './child-handle.js';
import type { ChildCounts, ChildInfo } from './child-record.js';
import { type RestartOptions, restartShape } from './restart-options.js';
import { startAlone } from './start-child.js';
import { type Strategy, Supervision, type SupervisionPlan } from './supervision.js';

export interface TreeOptions extends RestartOptions {
  /** Started in this order, and stopped in reverse. */
  children: readonly Child[];
  /** Which children are restarted when one ends. Default: `one_for_one`. */
  strategy?: Strategy;
}

/** The options of `supervisor`. `id`, `restart` and `shutdown` apply to the supervisor itself, not its children. */
export interface SupervisorOptions extends TreeOptions, ChildOptions {}

/** What can be asked of a supervisor whose children are ordered. A restart in progress finishes first. */
export interface SupervisorRequests {
  /** The supervisor's children, in start order. */
  children(): Promise<ChildInfo[]>;
  countChildren(): Promise<ChildCounts>;
  /** Starts a child after the others. The child is forgotten if the supervisor itself is restarted. */
  startChild<C extends Child>(child: C): Promise<PidOf<C>>;
  /** Stops a child, or cancels its restart. The child stays listed, unless it is temporary. */
  stopChild(id: string): Promise<void>;
  /** Starts a child that is stopped. */
  restartChild(id: string): Promise<Pid>;
  /** Forgets a child that is stopped. */
  deleteChild(id: string): Promise<void>;
}

/** A supervisor. It can be another supervisor's child, and is also the handle on its own latest process. */
export interface Supervisor extends Child, SupervisorRequests {
  readonly pid: Pid | undefined;
  /**
   * Resolves when every child has started. If one fails, those before it are stopped and this rejects. It also rejects
   * if the supervisor is running already.
   */
  start(): Promise<SupervisorHandle>;
  /** Stops the children in reverse order, then the supervisor. Its own supervisor does not restart it. */
  stop(): Promise<void>;
}

/** The supervisor that one call of `start` made. */
export interface SupervisorHandle extends SupervisorRequests {
  readonly pid: Pid;
  /** Stops the children in reverse order, then the supervisor. */
  stop(): Promise<void>;
}

export const treeShape = {
  children: z.array(childSchema),
  strategy: z.enum(['one_for_one', 'one_for_all', 'rest_for_one']).default('one_for_one'),
  ...restartShape,
};

const schema = z.lazy(() => z.strictObject({ ...treeShape, ...supervisorShape }));

/** The spec of a supervisor that is part of Remuda itself. */
export function supervisorSpec(id: string, plan: SupervisionPlan): ChildSpec {
  return {
    id,
    kind: 'supervisor',
    type: 'supervisor',
    shutdown: 'infinity',
    children: plan.children,
    spawn: (start) => new ActorProcess(start, new Supervision(plan, start.isBlocking)),
  };
}

/** The requests of a supervisor, sent to whichever process `find` gives. */
export function requestsOf(find: () => ActorProcess): SupervisorRequests {
  // There is no timeout: a request takes as long as the children do, and they have timeouts of their own.
  const ask = async <Reply>(name: string, argument?: unknown) =>
    find().request(name, [argument], Infinity) as Promise<Reply>;
  return {
    children: () => ask('children'),
    countChildren: () => ask('countChildren'),
    startChild: async (child) => ask('startChild', specOf(child)),
    stopChild: (id) => ask('stopChild', id),
    restartChild: (id) => ask('restartChild', id),
    deleteChild: (id) => ask('deleteChild', id),
  };
}

/**
 * Defines a supervisor: a process that starts its children in order, restarts those that end, and stops them in
 * reverse.
 * @example
 * const tree = await supervisor({ strategy: 'rest_for_one', children: [database, web] }).start();
 * await tree.stop();
 */
export function supervisor(options: SupervisorOptions): Supervisor {
  const handle = new ChildHandle(
    'supervisor',
    () => {
      const { shutdown, children, ...plan } = parseOptions('supervisor', schema, options);
      const specs = children.map(specOf);
      return { ...supervisorSpec('supervisor', { ...plan, children: specs }), ...childRules(plan), shutdown };
    },
    { orphan: 'replace' },
  );
  const start = async (): Promise<SupervisorHandle> => {
    if (handle.pid?.isStopping) await handle.pid.exited;
    const pid = (await startAlone(handle)) as ActorProcess;
    return { ...requestsOf(() => pid), pid, stop: async () => (handle.pid === pid ? handle.stop() : undefined) };
  };
  return Object.assign(
    handle,
    requestsOf(() => handle.process),
    { start },
  );
}
