import nodeCluster from 'node:cluster';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { ActorProcess } from '../../actor/actor-process.js';
import { isApplicationStopping } from '../../application/drainable.js';
import { ClusterError, OptionsError } from '../../errors.js';
import { log } from '../../logger.js';
import { duration, parseOptions, signalName } from '../../options.js';
import { usableCores } from '../../pool/cpu-quota.js';
import { describeError } from '../../process/exit-reason.js';
import type { Process } from '../../process/process.js';
import type { Pid } from '../../process/types.js';
import { ignore } from '../../process/wait.js';
import { type Child, type ChildOptions, type ChildSpec, type ChildStart, childShape } from '../../supervisor/child.js';
import { ChildHandle } from '../../supervisor/child-handle.js';
import { type RestartOptions, restartShape } from '../../supervisor/restart-options.js';
import { supervisorSpec } from '../../supervisor/supervisor.js';
import { shareDescriptors } from './descriptors.js';
import { Hub } from './hub.js';
import { DEFAULT_SHUTDOWN, DEFAULT_WATCHDOG } from './messages.js';
import { MetricsService } from './metrics/service.js';
import { type SlotContext, WorkerSlot } from './slot.js';
import { WorkerTable } from './table.js';
import { TicketSecretService } from './ticket-secret.js';

/** The options of `cluster`. Times are in milliseconds. */
export interface ClusterOptions
  extends Omit<RestartOptions, 'autoShutdown'>,
    Omit<ChildOptions, 'shutdown' | 'startTimeout'> {
  /**
   * The program that each worker runs, which must call `startApplication`. Default: the current program, which must
   * then check `isWorker`.
   */
  module?: string | URL;
  /** The number of workers. Default: one for each core, within the container's CPU quota. */
  workers?: number;
  /** The arguments of each worker. Default: those of this program. */
  args?: readonly string[];
  /** The flags for each worker's Node. Default: those of this program. */
  execArgv?: readonly string[];
  /** Variables that each worker gets in addition to this program's environment. */
  env?: Readonly<Record<string, string | undefined>>;
  /** How long a worker has to start its application. Default: 30,000. */
  startTimeout?: number;
  /** How long a worker's event loop may be stuck before it is killed. Default: 10,000. */
  watchdog?: number;
  /** How long a worker has to drain and exit before it is killed. Default: 60,000. */
  shutdown?: number;
  /** The signals that begin a rolling restart. Default: SIGHUP. */
  rollOn?: readonly NodeJS.Signals[];
}

/** A snapshot of one worker. */
export interface WorkerInfo {
  /** Also the name of its `clusterNode`. */
  readonly name: string;
  readonly osPid: number | undefined;
  readonly status: 'starting' | 'ready' | 'draining';
  /** The TCP ports that it has listened on. */
  readonly ports: readonly number[];
}

/** A supervisor of workers. The handle is also a supervisor's child, and outlives restarts. */
export interface Cluster extends Child {
  readonly pid: Pid | undefined;
  /** Describes each worker as it is now. */
  workers(): WorkerInfo[];
  /**
   * Replaces the workers one at a time, draining each once its replacement is ready. If a replacement or one of its
   * singletons fails to start, this rejects with `ROLL_FAILED` and the remaining workers keep running. Calling it during
   * a rolling restart queues one more.
   */
  roll(): Promise<void>;
  /** Resolves when every worker's application has started. */
  start(): Promise<this>;
  /** Drains all the workers at once. */
  stop(): Promise<void>;
}

const { autoShutdown: _autoShutdown, ...restartRules } = restartShape;

const schema = z.lazy(() =>
  z.strictObject({
    ...childShape,
    ...restartRules,
    module: z
      .union([z.string(), z.instanceof(URL)])
      .prefault(() => process.argv[1] as string)
      .transform((given) => (String(given).startsWith('file:') ? fileURLToPath(given) : resolve(String(given)))),
    workers: z.int().positive().default(usableCores),
    args: z.array(z.string()).default(() => process.argv.slice(2)),
    execArgv: z.array(z.string()).default(() => process.execArgv),
    env: z.record(z.string(), z.string().optional()).default({}),
    startTimeout: duration.default(30_000),
    watchdog: duration
      .refine((ms) => ms >= 100, 'expected 100 or more; Infinity turns it off')
      .default(DEFAULT_WATCHDOG),
    shutdown: duration.default(DEFAULT_SHUTDOWN),
    rollOn: z.array(signalName).default(['SIGHUP']),
  }),
);

class ClusterHandle extends ChildHandle implements Cluster {
  #rolling: Promise<void> = Promise.resolve();
  #nextRoll: Promise<void> | undefined = undefined;

  constructor(options: ClusterOptions) {
    super('cluster', () => this.#spec(options), { orphan: 'replace' });
  }

  workers(): WorkerInfo[] {
    const all = this.#slots.flatMap(({ behaviour }) => (behaviour instanceof WorkerSlot ? [...behaviour.workers] : []));
    return all.flatMap(({ name, osPid, status, ports }) =>
      status === 'exited' ? [] : { name, osPid, status, ports: [...ports] },
    );
  }

  roll(): Promise<void> {
    this.#nextRoll ??= this.#rolling.catch(ignore).then(() => {
      this.#nextRoll = undefined;
      return this.#replaceAll();
    });
    this.#rolling = this.#nextRoll;
    return this.#rolling;
  }

  /** Found through links, so that this includes slots that are starting, which the supervisor does not list yet. */
  get #slots(): ActorProcess[] {
    return (this.pid?.children() ?? []) as ActorProcess[];
  }

  async #replaceAll(): Promise<void> {
    const { process } = this;
    const proven = new Set<string>();
    for (const slot of this.#slots) {
      try {
        await slot.request('replace', [proven], Infinity);
      } catch (cause) {
        // A slot that has crashed in the meantime is restarted, so its worker is new anyway.
        if (!slot.alive && !process.isStopping) continue;
        throw new ClusterError('ROLL_FAILED', `The rolling restart has stopped: ${(cause as Error).message}`, {
          cause,
        });
      }
    }
  }

  readonly #onSignal = (): void => {
    this.roll().then(
      () => log('info', {}, 'The rolling restart has replaced every worker'),
      (err) => {
        const { pid } = this;
        if (pid?.isStopping === false && !isApplicationStopping(pid)) log('error', { err }, describeError(err));
      },
    );
  };

  #spec(options: ClusterOptions): ChildSpec {
    if (nodeCluster.isWorker)
      throw new OptionsError('A worker cannot start a cluster; give cluster a module, or ask isWorker first');
    const { id, restart, significant, workers, rollOn, maxRestarts, period, backoff, ...settings } = parseOptions(
      'cluster',
      schema,
      options,
    );
    const services = [new Hub(), new MetricsService(), new TicketSecretService(), { attach: shareDescriptors }];
    const prepare = (self: Process) => {
      for (const signal of rollOn) {
        process.on(signal, this.#onSignal);
        self.own(() => process.off(signal, this.#onSignal));
      }
    };
    const plan = { strategy: 'one_for_one', maxRestarts, period, backoff, together: true, prepare } as const;
    const spawn = (start: ChildStart) => {
      const table = new WorkerTable();
      const children = Array.from({ length: workers }, () => slotSpec({ settings, services, table, period, backoff }));
      return supervisorSpec('cluster', { ...plan, children, mustCarryOn: () => table.hasHealthy }).spawn(start);
    };
    return { id, kind: 'cluster', type: 'supervisor', shutdown: 'infinity', restart, significant, spawn };
  }
}

function slotSpec(context: SlotContext): ChildSpec {
  const history = { hasStarted: false, failures: 0 };
  return {
    kind: 'slot',
    type: 'worker',
    // A slot enforces the start and shutdown timeouts on its worker itself.
    shutdown: 'infinity',
    startTimeout: Infinity,
    spawn: (start) => new ActorProcess(start, new WorkerSlot(context, history)),
  };
}

/**
 * Defines a supervisor of operating system processes. Each runs the same application, and they share its ports.
 * @example
 * await startApplication({ children: [cluster({ module: new URL('app.js', import.meta.url), workers: 4 })] });
 */
export function cluster(options: ClusterOptions = {}): Cluster {
  return new ClusterHandle(options);
}
