import { z } from 'zod';
import type { ActorProcess } from '../actor/actor-process.js';
import { OptionsError } from '../errors.js';
import { eventChannel } from '../events.js';
import { isLogger, type Logger, log, setLogger } from '../logger.js';
import { callback, parseOptions, signalName } from '../options.js';
import { describeError, type ExitReason, SHUTDOWN } from '../process/exit-reason.js';
import { unowned } from '../process/ownership.js';
import { started } from '../process/start.js';
import { within } from '../process/timers.js';
import type { Pid } from '../process/types.js';
import { ignore } from '../process/wait.js';
import { specOf } from '../supervisor/child.js';
import { spawnChild } from '../supervisor/start-child.js';
import {
  requestsOf,
  type SupervisorRequests,
  supervisorSpec,
  type TreeOptions,
  treeShape,
} from '../supervisor/supervisor.js';
import { type ContainmentOptions, containmentShape, containStrayErrors } from './containment.js';
import {
  type DrainOptions,
  type DrainReport,
  drainablesUnder,
  drainSchema,
  handOverUnder,
  markApplicationStopping,
  stopAsReplaced,
} from './drainable.js';

/** The options of `startApplication`: those of its root supervisor, and how it stops. */
export interface ApplicationOptions extends TreeOptions, ContainmentOptions {
  /** How the listeners in the tree are drained. */
  drain?: DrainOptions;
  /** The signals that stop the application. Default: SIGTERM and SIGINT. */
  signals?: readonly NodeJS.Signals[];
  /** Whether an uncaught exception or unhandled rejection ends only the process that raised it. Default: true. */
  containStrayErrors?: boolean;
  /**
   * Whether Node exits after a signal stops the application (code 0) or after its tree fails (code 1). Default: true.
   */
  exit?: boolean;
  /** Replaces standard error as the log, as `setLogger` does. */
  logger?: Logger;
  /** Runs once, before the drain begins. */
  beforeStop?(): unknown;
  /** Runs once, when the whole tree has stopped. */
  afterStop?(report: StopReport): unknown;
}

/** How an application ended. */
export interface StopReport {
  /** `shutdown` after a signal or `stop()`; otherwise why the root supervisor ended. */
  readonly reason: ExitReason;
  /** The signal that began the stop, if one did. */
  readonly signal: NodeJS.Signals | undefined;
  /** One report for each listener. */
  readonly drains: readonly DrainReport[];
}

/** A running application. It takes the requests of its root supervisor, and can be stopped. */
export interface Application extends SupervisorRequests {
  readonly pid: Pid;
  /** Resolves when the application has ended, for whatever reason. */
  readonly stopped: Promise<StopReport>;
  /** Drains every listener, then stops the tree in reverse. Calling it again returns the same report. */
  stop(): Promise<StopReport>;
}

/** Published on `remuda:application:started`. */
export interface ApplicationStartedEvent {
  readonly application: Application;
}

const publishStarted = eventChannel<ApplicationStartedEvent>('application:started');

const schema = z.lazy(() =>
  z.strictObject({
    ...treeShape,
    ...containmentShape,
    drain: drainSchema.prefault({}),
    signals: z.array(signalName).default(['SIGTERM', 'SIGINT']),
    containStrayErrors: z.boolean().default(true),
    exit: z.boolean().default(true),
    logger: z.custom<Logger>(isLogger, 'expected a logger with the methods info, warn and error').optional(),
    beforeStop: callback<() => unknown>().optional(),
    afterStop: callback<(report: StopReport) => unknown>().optional(),
  }),
);

type Settings = z.output<typeof schema>;

/** How long a start may continue after the application is told to stop, in milliseconds. */
const START_GRACE = 5000;
/** How long code that awaits `stopped` may run before Node exits despite any open handles, in milliseconds. */
const EXIT_GRACE = 500;

/** Ties a supervision tree to the life of the operating system's process. */
class ApplicationMaster {
  readonly root: ActorProcess;
  readonly started: Promise<unknown>;
  readonly #settings: Settings;
  readonly #releaseContainment: () => void;
  /** Idle processes hold no Node handle, so without this timer Node would exit while the tree is running. */
  readonly #keepAlive: NodeJS.Timeout;
  #stopping: Promise<StopReport> | undefined;
  #signal: NodeJS.Signals | undefined;
  #isReplaced = false;

  constructor(settings: Settings, root: ActorProcess) {
    this.root = root;
    this.started = started(root);
    this.#settings = settings;
    this.#keepAlive = setInterval(ignore, 2 ** 30);
    const { strayRejections } = settings;
    this.#releaseContainment = settings.containStrayErrors ? containStrayErrors({ strayRejections }) : ignore;
    for (const signal of settings.signals) process.on(signal, this.#onSignal);
  }

  stop(): Promise<StopReport> {
    markApplicationStopping(this.root);
    // A process may request the stop, but the stop must not run as that process's code, because it is about to end.
    this.#stopping ??= unowned(() => Promise.resolve().then(() => this.#stop()));
    return this.#stopping;
  }

  /** Stops with no drain delay: the replacement already serves the ports, so a load balancer need not be warned. */
  stopAsReplaced(): Promise<StopReport> {
    this.#isReplaced = true;
    for (const drainable of drainablesUnder(this.root)) drainable.markReplaced();
    return this.stop();
  }

  /** Removes the signal handlers, containment and keep-alive timer that the application installed. */
  release(): void {
    this.#releaseContainment();
    clearInterval(this.#keepAlive);
    for (const signal of this.#settings.signals) process.off(signal, this.#onSignal);
  }

  readonly #onSignal = (signal: NodeJS.Signals): void => {
    this.#signal ??= signal;
    this.stop();
  };

  async #stop(): Promise<StopReport> {
    const { beforeStop, afterStop, drain, exit } = this.#settings;
    if (!(await within(START_GRACE, this.started.catch(ignore)))) {
      log(
        'warn',
        {},
        `The application was killed, because it was still starting ${START_GRACE} ms after it was told to stop`,
      );
      this.root.kill();
    }
    await runHook('beforeStop', beforeStop);
    const times = this.#isReplaced ? { ...drain, delay: 0 } : drain;
    const drains = await Promise.all(drainablesUnder(this.root).map((each) => each.drain(times)));
    await handOverUnder(this.root);
    const reason = await this.root.stop(SHUTDOWN);
    const report = { reason, signal: this.#signal, drains };
    await runHook('afterStop', () => afterStop?.(report));
    clearInterval(this.#keepAlive);

    const failed = reason !== SHUTDOWN;
    // The signal handlers stay installed while Node exits, so that a second signal cannot change the exit code.
    if (exit && (failed || this.#signal !== undefined)) exitSoon(failed);
    else this.release();
    return report;
  }
}

async function runHook(name: string, hook: (() => unknown) | undefined): Promise<void> {
  try {
    await hook?.();
  } catch (error) {
    log('error', { err: error }, `The application's ${name} hook failed: ${describeError(error)}`);
  }
}

function exitSoon(failed: boolean): void {
  if (failed) process.exitCode = 1;
  setTimeout(() => process.exit(), EXIT_GRACE).unref();
}

/**
 * Starts a supervision tree as the program's main job. Stray errors are contained, and SIGTERM or SIGINT drains every
 * listener, stops the tree in reverse and exits. Resolves when every child has started.
 * @example
 * await startApplication({ children: [database, web] });
 */
export async function startApplication(options: ApplicationOptions): Promise<Application> {
  const settings = parseOptions('startApplication', schema, options);
  if (settings.strayRejections === 'log' && !settings.containStrayErrors) {
    throw new OptionsError(
      'startApplication: option "strayRejections" needs containment; remove containStrayErrors: false',
    );
  }
  const spec = supervisorSpec('application', { ...settings, children: settings.children.map(specOf) });
  if (settings.logger !== undefined) setLogger(settings.logger);

  const master = new ApplicationMaster(settings, spawnChild(spec, undefined, 'application', false) as ActorProcess);
  try {
    await master.started;
  } catch (error) {
    master.release();
    throw error;
  }
  const stopped = master.root.exited.then(() => master.stop());
  const application = {
    ...requestsOf(() => master.root),
    pid: master.root,
    stopped,
    stop: () => master.stop(),
    [stopAsReplaced]: () => master.stopAsReplaced(),
  };
  publishStarted({ application });
  return application;
}
