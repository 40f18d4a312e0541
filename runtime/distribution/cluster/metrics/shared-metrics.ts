import { subscribe } from 'node:diagnostics_channel';
import type { ApplicationStartedEvent } from '../../../application/application.js';
import { log } from '../../../logger.js';
import { describeError } from '../../../process/exit-reason.js';
import { unowned } from '../../../process/ownership.js';
import { OneShotTimer } from '../../../process/timers.js';
import { isMessage, post } from '../messages.js';
import { hasPrimaryServices } from '../role.js';
import { COLLECT_TIMEOUT, MetricsService } from './service.js';
import { encode, type Gathered, type Snapshot } from './snapshot.js';

/** How long a worker waits for the primary, in milliseconds. A scrape may have to wait for an earlier one. */
const PRIMARY_TIMEOUT = 2 * COLLECT_TIMEOUT + 1000;

const open = new Map<string, SharedMetrics>();
const scrapes = new Map<number, (gathered: Gathered | undefined) => void>();
let lastTicket = 0;

/** One registry of metrics, which this program shares with the rest of its cluster. */
export class SharedMetrics implements Disposable {
  readonly #id: string;
  readonly #collect: () => Promise<Snapshot>;
  #isClosed = false;

  static {
    if (hasPrimaryServices) {
      process.on('message', (message) => {
        if (!isMessage(message)) return;
        if (message.remuda === 'metrics-gathered') scrapes.get(message.ticket)?.(message.gathered);
        const metrics = message.remuda === 'metrics-collect' ? open.get(message.id) : undefined;
        if (metrics !== undefined) metrics.#report();
      });
      // What a worker has counted since the last scrape would otherwise end with it.
      subscribe('remuda:application:started', (event) => {
        (event as ApplicationStartedEvent).application.stopped.then(() => {
          for (const metrics of open.values()) metrics.#report();
        });
      });
    }
  }

  /** Registries of different programs belong together if they have the same `name`, and were made in the same order. */
  constructor(name: string, collect: () => Promise<Snapshot>) {
    let ordinal = 0;
    while (open.has(`${ordinal} ${name}`)) ordinal++;
    this.#id = `${ordinal} ${name}`;
    this.#collect = collect;
    open.set(this.#id, this);
    if (hasPrimaryServices) post(process, { remuda: 'metrics-open', id: this.#id });
  }

  /**
   * Resolves with the metrics of every worker, and in the primary with its own too. Resolves with `alone` outside a
   * cluster, and with `unreachable` in a worker whose primary does not answer.
   */
  async gather(): Promise<Gathered | 'alone' | 'unreachable'> {
    if (this.#isClosed) return 'alone';
    if (hasPrimaryServices) return (await unowned(() => this.#askPrimary())) ?? 'unreachable';
    const clusters = await unowned(() => MetricsService.gatherAll(this.#id));
    if (clusters.length === 0) return 'alone';
    return {
      snapshots: [...clusters.flatMap(({ snapshots }) => snapshots), await this.#collect()],
      answered: clusters.reduce((total, { answered }) => total + answered, 0),
      silent: clusters.reduce((total, { silent }) => total + silent, 0),
    };
  }

  [Symbol.dispose](): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    open.delete(this.#id);
    if (hasPrimaryServices) post(process, { remuda: 'metrics-close', id: this.#id });
  }

  #askPrimary(): Promise<Gathered | undefined> {
    return new Promise((resolve) => {
      const ticket = ++lastTicket;
      const settle = (gathered?: Gathered): void => {
        timer.cancel();
        scrapes.delete(ticket);
        resolve(gathered);
      };
      const timer = new OneShotTimer(process.connected ? PRIMARY_TIMEOUT : 0, () => settle());
      scrapes.set(ticket, settle);
      post(process, { remuda: 'metrics-scrape', id: this.#id, ticket });
    });
  }

  async #report(): Promise<void> {
    try {
      const snapshot = encode(await this.#collect());
      if (!this.#isClosed) post(process, { remuda: 'metrics-snapshot', id: this.#id, snapshot });
    } catch (err) {
      log('error', { err }, `The metrics of this worker could not be collected: ${describeError(err)}`);
      post(process, { remuda: 'metrics-snapshot', id: this.#id });
    }
  }
}
