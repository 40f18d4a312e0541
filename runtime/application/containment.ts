import { z } from 'zod';
import { log } from '../logger.js';
import { parseOptions } from '../options.js';
import { sharedByCopies } from '../process/copies.js';
import { reportRejection } from '../process/crash-report.js';
import { type ErrorOwner, owningTurn, trackOwnership, unowned } from '../process/ownership.js';
import { ignore } from '../process/wait.js';
import { destroyUnwound, watchSockets } from './foreign-sockets.js';

/** The options of `containStrayErrors`. */
export interface ContainmentOptions {
  /**
   * What an unhandled rejection does: it crashes the process that raised it, or is only logged. Choose `'log'` for an
   * application that already tolerates such rejections. Default: `'crash'`.
   */
  strayRejections?: 'crash' | 'log';
}

export const containmentShape = { strayRejections: z.enum(['crash', 'log']).default('crash') };

const schema = z.lazy(() => z.strictObject(containmentShape));

/** The options of each `containStrayErrors` call that has not been undone. */
const holders = new Set<Required<ContainmentOptions>>();
let restorers: (() => void)[] = [];

/** What one copy of the package tells the others, so that they agree on which of them deals with a rejection. */
interface Container {
  ownsRunningCode(): boolean;
  logsRejections(): boolean;
  onRejection(error: unknown): void;
}

const container: Container = { ownsRunningCode: () => currentOwner() !== undefined, logsRejections, onRejection };
/** The copies that have containment on. */
const containers = sharedByCopies('containers', new Set<Container>());
/** The exceptions that have been contained, while Node tells its listeners of them. */
const contained = sharedByCopies('contained', new Set<unknown>());

/**
 * Whether an uncaught exception has been contained. Node calls every `uncaughtException` listener even then, so a
 * listener that reports the error or ends the program should ask this first, before any `await`.
 * @example process.on('uncaughtException', (error) => isContained(error) || process.exit(1));
 */
export function isContained(error: unknown): boolean {
  return contained.has(error);
}

/**
 * Turns on stray-error containment, as `startApplication` does. An uncaught exception or unhandled rejection then ends
 * only the process whose code raised it. An error that no process owns gets Node's usual behaviour. Returns the
 * function that undoes this call.
 */
export function containStrayErrors(options: ContainmentOptions = {}): () => void {
  const holder = parseOptions('containStrayErrors', schema, options);
  if (holders.add(holder).size === 1) install();
  return () => {
    if (holders.delete(holder) && holders.size === 0) uninstall();
  };
}

function install(): void {
  const gap = knownGap();
  if (gap !== undefined) log('warn', {}, `Stray errors cannot all be contained: ${gap}`);
  trackOwnership(true);
  containers.add(container);
  process.on('uncaughtExceptionMonitor', onException);
  process.on('unhandledRejection', onRejection);
  restorers = [guardQueueMicrotask(), watchSockets()];
}

function uninstall(): void {
  trackOwnership(false);
  containers.delete(container);
  process.off('uncaughtExceptionMonitor', onException);
  process.off('unhandledRejection', onRejection);
  for (const restore of restorers) restore();
}

/** Describes the errors that this runtime cannot contain. They cannot be probed, as a probe would end the program. */
function knownGap(): string | undefined {
  if ('deno' in process.versions) return "on Deno, a throw in a timer or in a socket's callback ends the program";
  if ('bun' in process.versions) return 'on Bun, an unhandled rejection or a throw in a microtask has no owner';
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  if (!/--abort[-_]on[-_]uncaught[-_]exception/.test(flags)) return undefined;
  return 'with --abort-on-uncaught-exception, a throw in a callback ends the program';
}

function currentOwner(): ErrorOwner | undefined {
  const turn = owningTurn();
  return turn?.owner ?? turn?.process;
}

function logsRejections(): boolean {
  return [...holders].some(({ strayRejections }) => strayRejections === 'log');
}

/** An `uncaughtExceptionMonitor` listener handles nothing, so Node treats an unowned exception as it always does. */
function onException(error: unknown, origin: string): void {
  const owner = currentOwner();
  // With --unhandled-rejections=strict, a rejection comes here first and then to `onRejection`.
  const isLogged = origin === 'unhandledRejection' && logsRejections();
  if (owner === undefined && !isLogged) return;
  contained.add(error);
  // This is the last listener, so every other one sees the mark.
  process.once('uncaughtException', () => contained.delete(error));
  if (owner !== undefined && !isLogged) contain(owner, error);
}

function contain(owner: ErrorOwner, exception: unknown): void {
  const socket = destroyUnwound(exception);
  if (socket !== 'known') owner.crash(exception, socket);
}

function onRejection(error: unknown): void {
  const all = [...containers];
  const responsible = all.find((each) => each.ownsRunningCode()) ?? all.find((each) => each.logsRejections()) ?? all[0];
  if (responsible !== container) return;
  const owner = currentOwner();
  if (logsRejections()) reportRejection(owningTurn()?.process, error);
  else if (owner !== undefined) owner.crash(error);
  else if (process.listenerCount('unhandledRejection') === all.length) rejectAgain(error);
}

function stopListening(): void {
  for (const each of containers) process.off('unhandledRejection', each.onRejection);
}

/**
 * Gives an unowned rejection back to Node. Having a listener marks a rejection as handled, so this removes the listener
 * and rejects again. An owned rejection that occurs in the meantime is raised as an exception, and is contained as an
 * exception.
 */
function rejectAgain(error: unknown): void {
  stopListening();
  unowned(() => {
    Promise.reject(error);
    setImmediate(() => {
      stopListening();
      for (const each of containers) process.on('unhandledRejection', each.onRejection);
    });
  });
}

/** Before version 24, Node has left a microtask's async context by the time it reports the microtask's exception. */
function guardQueueMicrotask(): () => void {
  if (Number.parseInt(process.versions.node, 10) >= 24) return ignore;
  const original = globalThis.queueMicrotask;
  const guarded = (task: () => void): void => {
    const owner = typeof task === 'function' ? currentOwner() : undefined;
    const catching = (): void => {
      try {
        task();
      } catch (error) {
        if (owner !== undefined) contain(owner, error);
      }
    };
    original(owner === undefined ? task : catching);
  };
  globalThis.queueMicrotask = guarded;
  return () => {
    if (globalThis.queueMicrotask === guarded) globalThis.queueMicrotask = original;
  };
}
