import { z } from 'zod';
import { callback, parseOptions } from '../options.js';
import { mailboxSchema } from '../process/capacity.js';
import { FunctionProcess } from '../process/function-process.js';
import { nameSchema } from '../process/names.js';
import type { Body, MailboxOptions, Name, Pid } from '../process/types.js';
import { type Child, type ChildOptions, childShape, childSpec } from './child.js';
import { startAlone } from './start-child.js';

/** The options of `worker`. */
export interface WorkerOptions<M> extends ChildOptions {
  /** The body. It runs again, in a new process, at each restart. */
  run: Body<M>;
  /** A name that the worker holds, and takes again after each restart. */
  name?: Name<M>;
  /** Limits the messages that may wait. Default: no bound. */
  mailbox?: MailboxOptions;
}

/** A function process as a child. */
export interface Worker<M> extends Child {
  /** Starts it with no supervisor. */
  start(): Promise<Pid<M>>;
}

const schema = z.lazy(() =>
  z.strictObject({
    ...childShape,
    run: callback<Body<unknown>>(),
    name: nameSchema.optional(),
    mailbox: mailboxSchema.optional(),
  }),
);

/**
 * Makes a function process a supervisor's child. The worker counts as started once its body has begun. If some setup
 * must finish before the next child starts, use an actor's `init` instead.
 * @example worker({ id: 'poller', run: poll, restart: 'permanent', shutdown: 5000 })
 */
export function worker<M = unknown>(options: WorkerOptions<M>): Worker<M> {
  const child: Worker<M> = {
    start: () => startAlone(child),
    [childSpec]() {
      const { run, name, mailbox, ...rules } = parseOptions('worker', schema, options);
      return {
        ...rules,
        id: rules.id ?? name?.key,
        processName: name,
        kind: 'worker',
        type: 'worker',
        spawn: ({ parent, label }) => new FunctionProcess({ label, parent, name, mailbox }, run),
      };
    },
  };
  return child;
}
