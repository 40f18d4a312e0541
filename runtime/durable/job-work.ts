import { z } from 'zod';
import { log } from '../logger.js';
import { describeError } from '../process/exit-reason.js';
import { unowned } from '../process/ownership.js';
import { backoffDelay } from '../supervisor/backoff.js';
import { publishRetry, publishSetAside, publishTimer } from './diagnostics.js';
import { fromNow, type Handler } from './settings.js';
import { readStored } from './stored-state.js';
import type { Job, MessageRow, Schedule, TimerRow } from './stores/backend.js';
import { type Turn, unknownCall } from './turn.js';
import { TurnRunner } from './turn-runner.js';
import type { Work, WorkHost } from './work.js';
import { dueOf, type WorkingCopy } from './working-copy.js';

const MAX_ERROR_LENGTH = 1000;

/** A timer or a message. Nobody waits for it, so a failure is stored, and it is tried again later. */
abstract class JobWork<Row extends Job> implements Work {
  readonly runner: TurnRunner;
  readonly arrivedAt = Date.now();
  readonly isReady = true;
  protected readonly host: WorkHost;
  protected readonly row: Row;
  readonly #kind: 'timer' | 'send';
  #failure: { readonly error: unknown; readonly schedule: Schedule } | undefined = undefined;

  constructor(host: WorkHost, kind: 'timer' | 'send', row: Row) {
    this.host = host;
    this.#kind = kind;
    this.row = row;
    this.runner = unowned(() => new TurnRunner(host.process, host.address));
  }

  abstract begin(): boolean;
  abstract onReturned(copy: WorkingCopy): void;
  protected abstract reschedule(copy: WorkingCopy, schedule: Schedule): void;

  handle(turn: Turn): unknown {
    const { address, settings } = this.host;
    const { name, args } = this.row;
    const handlers: Record<string, Handler> = this.#kind === 'timer' ? settings.timers : settings.calls;
    if (!Object.hasOwn(handlers, name)) throw unknownCall(settings.type, name);
    return handlers[name]?.(turn as never, ...(readStored(args, this.#kind, address) as unknown[]));
  }

  onThrown(copy: WorkingCopy, error: unknown): void {
    const { retry } = this.host.settings;
    const attempts = this.row.attempts + 1;
    const dueAt = attempts < retry.attempts ? fromNow(backoffDelay(retry, attempts - 1, Math.random())) : undefined;
    const schedule = { dueAt, attempts, error: JSON.stringify(describeError(error).slice(0, MAX_ERROR_LENGTH)) };
    this.#failure = { error, schedule };
    this.reschedule(copy, schedule);
  }

  onCommitted(): void {
    if (this.#failure === undefined) return;
    const { error: err, schedule } = this.#failure;
    const {
      address,
      settings: { type },
    } = this.host;
    const [{ key }, { name }] = [address, this.row];
    const job = `The ${this.#kind} "${name}" of ${address}`;
    if (schedule.dueAt === undefined) {
      log(
        'error',
        { type, key, err },
        `${job} is set aside after ${schedule.attempts} attempts: ${describeError(err)}`,
      );
      publishSetAside({ type, key, name, error: err });
      return;
    }
    if (schedule.attempts === 1) log('warn', { type, key, err }, `${job} will be tried again: ${describeError(err)}`);
    publishRetry({ type, cause: 'error' });
  }
}

export class TimerWork extends JobWork<TimerRow> {
  constructor(host: WorkHost, row: TimerRow) {
    super(host, 'timer', row);
  }

  begin(): boolean {
    const { row } = this;
    publishTimer({ type: this.host.settings.type, name: row.name, lateness: Math.max(Date.now() - dueOf(row), 0) });
    return true;
  }

  /** The timer is removed only now. Earlier turns may be committed while its handler runs, and must not take it along. */
  onReturned(copy: WorkingCopy): void {
    const { row } = this;
    if (copy.timers.get(row.timer) === row) copy.setTimer(row.timer, undefined);
  }

  protected reschedule(copy: WorkingCopy, schedule: Schedule): void {
    copy.setTimer(this.row.timer, { ...this.row, ...schedule });
  }
}

/** The messages that one read of an inbox has given. */
export interface InboxPage {
  /** The senders whose later messages must wait, because one of theirs is to be tried again. */
  readonly blocked: Set<string>;
  /** The time of the first of those tries. */
  retryAt: number;
  /** Called for each message once its turn is on disk. */
  onCommitted(): void;
}

export class MessageWork extends JobWork<MessageRow> {
  readonly #page: InboxPage;

  constructor(host: WorkHost, row: MessageRow, page: InboxPage) {
    super(host, 'send', row);
    this.#page = page;
  }

  begin(): boolean {
    return !this.#page.blocked.has(this.row.sender);
  }

  onReturned(copy: WorkingCopy): void {
    copy.setMessage(this.row.id, undefined);
  }

  override onCommitted(): void {
    super.onCommitted();
    this.#page.onCommitted();
  }

  protected reschedule(copy: WorkingCopy, schedule: Schedule): void {
    copy.setMessage(this.row.id, schedule);
    if (schedule.dueAt !== undefined) this.#page.blocked.add(this.row.sender);
    this.#page.retryAt = Math.min(this.#page.retryAt, dueOf(schedule));
  }
}

/** A job that has been set aside: a message by its id, or a timer by its own. */
const jobSchema = z.tuple([z.union([z.int(), z.string()])]);

/** Gives a job that has been set aside a new series of attempts, or removes it. */
export function requeueJob(copy: WorkingCopy, args: unknown[], isKept: boolean): boolean {
  const [id] = jobSchema.parse(args);
  const schedule = isKept ? { dueAt: Date.now(), attempts: 0, error: undefined } : undefined;
  if (typeof id === 'number') {
    copy.setMessage(id, schedule);
    return true;
  }
  const timer = copy.timers.get(id);
  if (timer === undefined || timer.dueAt !== undefined) return false;
  copy.setTimer(id, schedule && { ...timer, ...schedule });
  return true;
}
