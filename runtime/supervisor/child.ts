import { z } from 'zod';
import { OptionsError } from '../errors.js';
import { duration } from '../options.js';
import type { Absence } from '../process/names.js';
import type { Process } from '../process/process.js';
import type { Name, Pid } from '../process/types.js';

/** When a child is restarted: always, only after an exit that is neither `normal` nor `shutdown`, or never. */
export type Restart = 'permanent' | 'transient' | 'temporary';

/** How long a child may take to stop before it is killed, in milliseconds. `brutal_kill` does not ask first. */
export type Shutdown = number | 'infinity' | 'brutal_kill';

/** How a supervisor treats a child. */
export interface ChildOptions {
  /** Unique among its siblings, and the label of its process. Default: its name, or its kind. */
  id?: string;
  /** When the child is restarted after it ends. Default: `permanent`, and in a registry `temporary`. */
  restart?: Restart;
  /** Whether this child's end can shut its supervisor down (see `autoShutdown`). Not allowed on a permanent child. */
  significant?: boolean;
  /**
   * How long the child has to stop before it is killed. Default: 5000 for a worker or an actor, and `infinity` for a
   * supervisor.
   */
  shutdown?: Shutdown;
  /**
   * How long the child's start may take, in milliseconds. For a worker or an actor, the default is 30,000 when a
   * running supervisor or a registry's key is waiting for the start. There is no default limit when the tree first
   * starts.
   */
  startTimeout?: number;
}

export const childSpec: unique symbol = Symbol('childSpec');

/** Anything that goes in a supervisor's `children`: a worker, an actor, a supervisor, a listener. */
export interface Child {
  [childSpec](): ChildSpec;
}

/**
 * The type of the pid of an actor, a state machine or a worker.
 * @example const followers: PidOf<typeof bidder>[] = [];
 */
export type PidOf<C> = C extends { start(...args: never): Promise<infer P extends Pid> } ? P : Pid;

/** The arguments for spawning a child's process. They can be passed on as that process's options. */
export interface ChildStart {
  readonly parent: Process | undefined;
  readonly label: string;
  readonly stopTimeout: number | undefined;
  /** Whether a running supervisor or a registry's key is waiting for this start. */
  readonly isBlocking: boolean;
}

/** A child's checked options, and the way to make its process. */
export interface ChildSpec {
  readonly id?: string | undefined;
  /** The name that its process takes. */
  readonly processName?: Name | undefined;
  /** The default id. */
  readonly kind: string;
  readonly type: 'worker' | 'supervisor';
  readonly restart?: Restart | undefined;
  readonly significant?: boolean | undefined;
  readonly shutdown: Shutdown;
  readonly startTimeout?: number | undefined;
  spawn(start: ChildStart): Process;
  /** False if a supervisor must not restart the child: it was stopped through its handle, or can never run again. */
  canRestart?(): boolean;
  /** An earlier process of the child that is still ending. The next process should not be spawned until it ends. */
  predecessor?(): Process | undefined;
  /** The children that a supervisor starts with. */
  readonly children?: readonly ChildSpec[];
  /** Gives the child's handle a way to say, in its errors, why the child is not running here. */
  explainAbsence?(explain: Absence): void;
}

const shutdownSchema = z.union(
  [duration, z.enum(['infinity', 'brutal_kill'])],
  "expected milliseconds, 'infinity' or 'brutal_kill'",
);

export const DEFAULT_SHUTDOWN = 5000;

export const childShape = {
  id: z.string().optional(),
  restart: z.enum(['permanent', 'transient', 'temporary']).optional(),
  significant: z.boolean().optional(),
  shutdown: shutdownSchema.default(DEFAULT_SHUTDOWN),
  startTimeout: duration.optional(),
};

export const supervisorShape = { ...childShape, shutdown: shutdownSchema.default('infinity') };

/** Picks the options that every child has out of a component's settings. */
export function childRules({ id, restart, significant, startTimeout }: Omit<Partial<ChildSpec>, 'shutdown' | 'type'>) {
  return { id, restart, significant, startTimeout };
}

const NOT_A_CHILD = 'expected a child: a worker, an actor, a supervisor, a pool or a listener';

function isChild(value: unknown): value is Child {
  return typeof (value as Partial<Child> | null)?.[childSpec] === 'function';
}

export const childSchema = z.custom<Child>(isChild, NOT_A_CHILD);

export function specOf(child: unknown): ChildSpec {
  if (isChild(child)) return child[childSpec]();
  throw new OptionsError(`Starting a child: ${NOT_A_CHILD}`);
}
