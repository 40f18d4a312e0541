import type { ChildProcess } from 'node:child_process';
import { OneShotTimer } from '../../../process/timers.js';
import { isMessage, type Message, post } from '../messages.js';
import { encode, type Gathered, merge, type Snapshot, totalsOf, truncate } from './snapshot.js';

/** How long a scrape waits for a worker, in milliseconds. */
export const COLLECT_TIMEOUT = 2000;
/** The most label sets of one metric that are kept for workers that have ended. */
const MAX_RETIRED_LABEL_SETS = 10_000;

interface Source {
  snapshot: Snapshot;
  isFresh: boolean;
  /** Whether the worker has yet to answer a request. It is not sent another until it has. */
  isAsked: boolean;
}

/** One registry, as every worker has it. */
class Collection {
  readonly #id: string;
  readonly #sources = new Map<ChildProcess, Source>();
  #retired: Snapshot = [];
  #round: { readonly result: Promise<Gathered>; finish(): void } | undefined = undefined;
  #nextRound: Promise<Gathered> | undefined = undefined;

  constructor(id: string) {
    this.#id = id;
  }

  add(worker: ChildProcess): void {
    this.#sources.set(worker, { snapshot: [], isFresh: false, isAsked: false });
  }

  /** `snapshot` is undefined if the worker could not collect its metrics. */
  update(worker: ChildProcess, snapshot: Snapshot | undefined): void {
    const source = this.#sources.get(worker);
    if (source === undefined) return;
    Object.assign(source, { isAsked: false }, snapshot && { snapshot, isFresh: true });
    this.#finishIfAnswered();
  }

  retire(worker: ChildProcess): void {
    const source = this.#sources.get(worker);
    if (source === undefined) return;
    this.#sources.delete(worker);
    const totals = merge([totalsOf(source.snapshot), this.#retired]);
    this.#retired = encode(totals.map((metric) => truncate(metric, MAX_RETIRED_LABEL_SETS)));
    this.#finishIfAnswered();
  }

  /** Scrapes that come during a round share the next one, so that they see everything that happened before them. */
  gather(): Promise<Gathered> {
    if (this.#round === undefined) return this.#startRound();
    this.#nextRound ??= this.#round.result.then(() => {
      this.#nextRound = undefined;
      return this.gather();
    });
    return this.#nextRound;
  }

  #startRound(): Promise<Gathered> {
    let finish!: () => void;
    const result = new Promise<Gathered>((resolve) => {
      const timer = new OneShotTimer(COLLECT_TIMEOUT, () => finish());
      finish = () => {
        timer.cancel();
        this.#round = undefined;
        resolve(this.#result());
      };
    });
    this.#round = { result, finish };
    for (const [worker, source] of this.#sources) {
      if (!source.isAsked) post(worker, { remuda: 'metrics-collect', id: this.#id });
      Object.assign(source, { isAsked: true, isFresh: false });
    }
    this.#finishIfAnswered();
    return result;
  }

  #finishIfAnswered(): void {
    if (![...this.#sources.values()].some(({ isAsked }) => isAsked)) this.#round?.finish();
  }

  #result(): Gathered {
    const sources = [...this.#sources.values()].reverse();
    const answered = sources.filter(({ isFresh }) => isFresh).length;
    const snapshots = [...sources.map(({ snapshot }) => snapshot), this.#retired];
    return { snapshots, answered, silent: sources.length - answered };
  }
}

/** The services whose workers have had metrics. */
const services = new Set<MetricsService>();

/** The primary's side of a scrape. It keeps the totals of workers that have ended, so that no counter falls. */
export class MetricsService {
  readonly #collections = new Map<string, Collection>();

  /** Gathers a registry from every cluster whose primary this program is. */
  static gatherAll(id: string): Promise<Gathered[]> {
    return Promise.all([...services].flatMap((service) => service.#collections.get(id)?.gather() ?? []));
  }

  attach(worker: ChildProcess): void {
    worker.on('message', (message) => isMessage(message) && this.#onMessage(worker, message));
    worker.on('disconnect', () => {
      for (const collection of this.#collections.values()) collection.retire(worker);
    });
  }

  #onMessage(worker: ChildProcess, message: Message): void {
    switch (message.remuda) {
      case 'metrics-open':
        this.#collection(message.id).add(worker);
        break;
      case 'metrics-snapshot':
        this.#collection(message.id).update(worker, message.snapshot);
        break;
      case 'metrics-close':
        this.#collection(message.id).retire(worker);
        break;
      case 'metrics-scrape':
        this.#collection(message.id)
          .gather()
          .then((gathered) => post(worker, { remuda: 'metrics-gathered', ticket: message.ticket, gathered }));
    }
  }

  #collection(id: string): Collection {
    const collection = this.#collections.get(id) ?? new Collection(id);
    this.#collections.set(id, collection);
    services.add(this);
    return collection;
  }
}
