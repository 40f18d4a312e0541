import type { ChildProcess } from 'node:child_process';
import cluster, { type Worker } from 'node:cluster';
import { pathToFileURL } from 'node:url';
import { ClusterError } from '../../errors.js';
import { log } from '../../logger.js';
import { findPackageFile, moduleUrlOf } from '../../process/package-files.js';
import { LONGEST_DELAY, OneShotTimer } from '../../process/timers.js';
import { ignore } from '../../process/wait.js';
import { BEATS, HEARTBEAT_VARIABLE, isMessage, post, SHUTDOWN_VARIABLE, type SingletonRequest } from './messages.js';

/** The text of `agent.ts` and its imports, which the build fills in. */
declare const CLUSTER_AGENT_SOURCE: string;

export interface WorkerSettings {
  readonly module: string;
  readonly args: readonly string[];
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly execArgv: readonly string[];
  readonly startTimeout: number;
  readonly watchdog: number;
  readonly shutdown: number;
}

/** Something that the primary does for its workers, over their IPC channels. */
export interface WorkerService {
  attach(worker: ChildProcess): void;
}

/** Every version has the agent at this path, so workers still start after the files have been rolled back. */
function agentUrl(): string {
  const file = findPackageFile('#cluster-agent');
  return (file === undefined ? moduleUrlOf(CLUSTER_AGENT_SOURCE) : pathToFileURL(file)).href;
}

/** One operating system process, from its fork to its exit. */
export class OsWorker implements Disposable {
  readonly name: string;
  readonly osPid: number | undefined;
  readonly ports = new Set<number>();
  /** Resolves when its application has started, and rejects if it ends first. */
  readonly ready: Promise<void>;
  /** Resolves when the worker exits, with the error to report if the exit was not requested. */
  readonly exited: Promise<ClusterError>;
  status: 'starting' | 'ready' | 'draining' | 'exited' = 'starting';
  /** The keys of the singletons that it stands by for or runs, once it is ready. */
  singletons: readonly string[] = [];
  /** Whether it has exited as a worker does that gets a signal to stop. */
  hasExitedInOrder = false;
  readonly #worker: Worker;
  readonly #requests = new Map<number, (outcome: readonly string[] | ClusterError) => void>();
  #lastTicket = 0;
  readonly #settings: WorkerSettings;
  readonly #watchdog: NodeJS.Timeout;
  #deadline: OneShotTimer;
  #missedBeats = 0;
  #killedFor: ClusterError | undefined = undefined;

  constructor(settings: WorkerSettings, services: readonly WorkerService[]) {
    const { module: exec, args, env, execArgv, startTimeout, watchdog, shutdown } = settings;
    const heartbeat = Math.min(watchdog / BEATS, LONGEST_DELAY);
    // With a shared socket, a stuck or dead worker accepts no new connections. Round robin could still send it one.
    if (process.env.NODE_CLUSTER_SCHED_POLICY === undefined) cluster.schedulingPolicy = cluster.SCHED_NONE;
    cluster.setupPrimary({ exec, args: [...args], execArgv: [...execArgv, '--import', agentUrl()] });
    const worker = cluster.fork({
      ...env,
      [HEARTBEAT_VARIABLE]: String(heartbeat),
      [SHUTDOWN_VARIABLE]: String(shutdown),
    });
    this.#worker = worker;
    this.#settings = settings;
    this.name = `worker-${worker.id}`;
    this.osPid = worker.process.pid;
    this.#watchdog = setInterval(() => this.#checkHeartbeat(), heartbeat);
    this.#deadline = new OneShotTimer(startTimeout, () =>
      this.#kill('WORKER_NOT_READY', `did not start its application within ${startTimeout} ms (startTimeout)`),
    );
    this.exited = new Promise((resolve) => {
      worker.on('exit', (code, signal) => {
        this.hasExitedInOrder = code === 0 || signal === 'SIGINT' || signal === 'SIGTERM';
        resolve(this.#onExit(`exited with ${signal ?? `the code ${code}`}`));
      });
      worker.on('error', (error) => this.osPid === undefined && resolve(this.#onExit(`could not be forked: ${error}`)));
    });
    this.ready = new Promise((resolve, reject) => {
      this.exited.then(reject);
      worker.on('message', (message) => this.#onMessage(message, resolve));
    });
    this.ready.catch(ignore);
    worker.on('listening', ({ port }) => port > 0 && this.ports.add(port));
    for (const service of services) service.attach(worker.process);
  }

  /** Resolves with the keys of the singletons that the request has stopped or started. */
  async ask(request: SingletonRequest, timeout: number): Promise<readonly string[]> {
    if (this.status === 'exited') throw await this.exited;
    const ticket = ++this.#lastTicket;
    return new Promise((resolve, reject) => {
      const settle = (outcome: readonly string[] | ClusterError): void => {
        timer.cancel();
        this.#requests.delete(ticket);
        if (outcome instanceof ClusterError) reject(outcome);
        else resolve(outcome);
      };
      const timer = new OneShotTimer(timeout, () => {
        const isStop = request.action === 'step-down';
        const [code, verb, option] = isStop
          ? (['WORKER_STUCK', 'stop', 'shutdown'] as const)
          : (['WORKER_NOT_READY', 'start', 'startTimeout'] as const);
        const keys = request.keys.map((key) => `"${key}"`).join(', ');
        settle(new ClusterError(code, `${this.#subject} did not ${verb} ${keys} within ${timeout} ms (${option})`));
      });
      this.#requests.set(ticket, settle);
      post(this.#worker.process, { remuda: 'singletons', ticket, request });
    });
  }

  /** Tells the worker to drain and exit, and kills it if that takes too long. */
  async stop(isReplaced = false): Promise<void> {
    if (this.status === 'starting' || this.status === 'ready') {
      const { shutdown } = this.#settings;
      // A worker that is still starting may not be listening for messages yet.
      if (this.status === 'starting') this.#worker.process.kill('SIGTERM');
      else post(this.#worker.process, { remuda: 'stop', isReplaced });
      this.status = 'draining';
      this.#deadline.cancel();
      this.#deadline = new OneShotTimer(shutdown, () =>
        this.#kill('WORKER_STUCK', `took over ${shutdown} ms to stop (shutdown)`),
      );
    }
    await this.exited;
  }

  [Symbol.dispose](): void {
    if (this.status !== 'exited') this.#worker.process.kill('SIGKILL');
  }

  #onMessage(message: unknown, onReady: () => void): void {
    this.#missedBeats = 0;
    if (!isMessage(message)) return;
    if (message.remuda === 'singletons-done') this.#requests.get(message.ticket)?.(message.keys);
    if (message.remuda === 'singletons-failed') {
      this.#requests.get(message.ticket)?.(new ClusterError('WORKER_NOT_READY', `${this.#subject} ${message.fault}`));
    }
    if (message.remuda !== 'ready' || this.status !== 'starting') return;
    this.singletons = message.singletons ?? [];
    this.status = 'ready';
    this.#deadline.cancel();
    onReady();
  }

  /** Silence is counted in the primary's own ticks, so that a primary that was itself stalled does not kill workers. */
  #checkHeartbeat(): void {
    if (this.status === 'starting' || ++this.#missedBeats <= BEATS) return;
    this.#kill('WORKER_STUCK', `has not turned its event loop for ${this.#settings.watchdog} ms (watchdog)`);
  }

  #kill(code: ClusterError['code'], fault: string): void {
    if (this.#killedFor !== undefined) return;
    this.#killedFor = new ClusterError(code, `${this.#subject} ${fault}, and was killed`);
    // If the worker is not draining, whoever waits for it reports the error.
    if (this.status === 'draining') log('warn', { worker: this.name }, this.#killedFor.message);
    this[Symbol.dispose]();
  }

  #onExit(how: string): ClusterError {
    this.status = 'exited';
    this.#deadline.cancel();
    clearInterval(this.#watchdog);
    const error = this.#killedFor ?? new ClusterError('WORKER_EXITED', `${this.#subject} ${how}`);
    for (const settle of this.#requests.values()) settle(error);
    return error;
  }

  get #subject(): string {
    return `${this.name} (process ${this.osPid})`;
  }
}
