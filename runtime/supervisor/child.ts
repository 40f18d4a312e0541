import { z } from 'zod';
import { OptionsError } from '../errors.js';
import { duration } from '../options.js';
import type { Process } from '../process/process.js';
import { started } from '../process/start.js';
import type { Pid } from '../process/types.js';

/** When a child is restarted: always, only after an exit that is neither `normal` nor `shutdown`, or never. */
export type Restart = 'permanent' | 'transient' | 'temporary';

/** How long a child may take to stop before it is killed, in milliseconds. `brutal_kill` does not ask first. */
export type Shutdown = number | 'infinity' | 'brutal_kill';

/** How a supervisor treats a child. */
export interface ChildOptions {
  /** Unique among its siblings, and the label of its process. Default: its name, or its kind. */
  id?: string;
  /** Default: `permanent`, and in a registry `temporary`. */
  restart?: Restart;
  /** Whether its end can end its supervisor, as that one's `autoShutdown` says. A permanent child cannot be. */
  significant?: boolean;
  /** Default: 5000 for a worker or an actor, and `infinity` for a supervisor. */
  shutdown?: Shutdown;
}

export const childSpec: unique symbol = Symbol('childSpec');

/** Anything that goes in a supervisor's `children`: a worker, an actor, a supervisor, a listener. */
export interface Child {
  [childSpec](): ChildSpec;
}

/** The type of a child's pid. */
export type PidOf<C> = C extends { start(...args: never): Promise<infer P extends Pid> } ? P : Pid;

/** A child's checked options, and the way to make its process. */
export interface ChildSpec {
  readonly id?: string | undefined;
  /** Stands in for a missing id. */
  readonly kind: string;
  readonly type: 'worker' | 'supervisor';
  readonly restart?: Restart | undefined;
  readonly significant?: boolean | undefined;
  readonly shutdown: Shutdown;
  spawn(parent: Process | undefined, label: string): Process;
}

const shutdownSchema = z.union(
  [duration, z.enum(['infinity', 'brutal_kill'])],
  "expected milliseconds, 'infinity' or 'brutal_kill'",
);

export const childShape = {
  id: z.string().optional(),
  restart: z.enum(['permanent', 'transient', 'temporary']).optional(),
  significant: z.boolean().optional(),
  shutdown: shutdownSchema.default(5000),
};

export const supervisorShape = { ...childShape, shutdown: shutdownSchema.default('infinity') };

const NOT_A_CHILD = 'expected a child: a worker, an actor, a supervisor, a pool or a listener';

function isChild(value: unknown): value is Child {
  return typeof (value as Partial<Child> | null)?.[childSpec] === 'function';
}

export const childSchema = z.custom<Child>(isChild, NOT_A_CHILD);

export function specOf(child: unknown): ChildSpec {
  if (isChild(child)) return child[childSpec]();
  throw new OptionsError(`Starting a child: ${NOT_A_CHILD}`);
}

/** Starts a child with no supervisor above it. */
export async function startAlone(child: Child): Promise<Process> {
  const spec = child[childSpec]();
  return started(spec.spawn(undefined, spec.id ?? spec.kind));
}
