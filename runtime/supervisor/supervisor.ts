import { z } from 'zod';
import { ActorProcess } from '../actor/actor-process.js';
import { parseOptions } from '../options.js';
import { SHUTDOWN } from '../process/exit-reason.js';
import type { Pid } from '../process/types.js';
import {
  type Child,
  type ChildOptions,
  type ChildSpec,
  childSchema,
  childShape,
  childSpec,
  shutdownSchema,
  startAlone,
} from './child.js';
import { type RestartOptions, restartShape, retire } from './restart-rules.js';
import { type ChildInfo, type Strategy, Supervision, type SupervisionPlan } from './supervision.js';

export interface TreeOptions extends RestartOptions {
  /** Started in this order, and stopped in reverse. */
  children: readonly Child[];
  /** Default: `one_for_one`. */
  strategy?: Strategy;
}

export interface SupervisorOptions extends TreeOptions, ChildOptions {}

/** A supervisor that is yet to start. It goes in another's `children`, or starts alone. */
export interface Supervisor extends Child {
  /** Resolves when every child has started. If one fails, those before it are stopped and this rejects. */
  start(): Promise<SupervisorHandle>;
}

/** A running supervisor. */
export interface SupervisorHandle {
  readonly pid: Pid;
  /** Its children, in the order of their start. A restart in progress finishes first. */
  children(): Promise<ChildInfo[]>;
  /** Stops the children in reverse order, then the supervisor. */
  stop(): Promise<void>;
}

export const treeShape = {
  children: z.array(childSchema),
  strategy: z.enum(['one_for_one', 'one_for_all', 'rest_for_one']).default('one_for_one'),
  ...restartShape,
};

const schema = z.strictObject({ ...treeShape, ...childShape, shutdown: shutdownSchema.default('infinity') });

export class RunningSupervisor implements SupervisorHandle {
  readonly pid: ActorProcess;

  constructor(pid: ActorProcess) {
    this.pid = pid;
  }

  children(): Promise<ChildInfo[]> {
    return this.pid.request('children', [], Infinity) as Promise<ChildInfo[]>;
  }

  async stop(): Promise<void> {
    retire(this.pid);
    await this.pid.stop(SHUTDOWN);
  }
}

/** The spec of a supervisor that is part of Remuda itself. */
export function supervisorSpec(id: string, plan: SupervisionPlan): ChildSpec {
  return {
    id,
    kind: 'supervisor',
    type: 'supervisor',
    restart: 'permanent',
    shutdown: 'infinity',
    spawn: (parent, label) => new ActorProcess({ label, parent }, new Supervision(plan)),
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
  const child: Supervisor = {
    start: async () => new RunningSupervisor((await startAlone(child)) as ActorProcess),
    [childSpec]() {
      const { id, restart, shutdown, children, ...plan } = parseOptions('supervisor', schema, options);
      const specs = children.map((each) => each[childSpec]());
      return { ...supervisorSpec('supervisor', { ...plan, children: specs }), id, restart, shutdown };
    },
  };
  return child;
}
