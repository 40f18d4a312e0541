import { AssertionError } from 'node:assert';
import { inspect, isDeepStrictEqual } from 'node:util';
import { ActorProcess, type Behaviour } from '../actor/actor-process.js';
import { BaseProcess } from '../process/base-process.js';
import type { ExitReason } from '../process/exit-reason.js';
import { isDown, isExit } from '../process/signals.js';
import type { BaseSelf, Pid } from '../process/types.js';
import { inRealTime, settle } from './real-time.js';

/** How long an expectation waits. */
export interface ExpectOptions {
  /** In milliseconds of real time, even under fake timers. Default: 1000. */
  timeout?: number;
}

/** A process that records its messages for a test to check. It traps exits. A failed expectation rejects. */
export interface Probe<M = unknown> extends Pick<BaseSelf<M>, 'pid' | 'link' | 'monitor'> {
  /** Resolves with the next message. */
  next(options?: ExpectOptions): Promise<M>;
  /** Resolves with the next message, which must deeply equal `expected`, or satisfy it if that is a function. */
  expect(expected: M | ((message: M) => boolean), options?: ExpectOptions): Promise<M>;
  /** Checks that no message has arrived once every process has run. With a `timeout`, it waits that long first. */
  expectNothing(options?: ExpectOptions): Promise<void>;
  /** Resolves with the reason that `pid` ends with, which must be of this `kind` if one is given. */
  expectExit(pid: Pid, kind?: ExitReason['kind'], options?: ExpectOptions): Promise<ExitReason>;
  stop(): void;
}

const TIMEOUT = 1000;

export class ProbeBehaviour implements Behaviour {
  readonly messages: unknown[] = [];
  readonly #waiters = new Set<() => void>();

  init(): void {}

  handle(message: unknown): void {
    this.messages.push(message);
    for (const wake of this.#waiters) wake();
  }

  /** Whether a message is queued, or arrives within `ms`. */
  async hasMessage(ms: number): Promise<boolean> {
    if (this.messages.length > 0) return true;
    let wake = (): void => {};
    const arrived = new Promise<void>((resolve) => {
      wake = resolve;
    });
    this.#waiters.add(wake);
    const inTime = await inRealTime(ms, arrived);
    this.#waiters.delete(wake);
    return inTime;
  }
}

/**
 * Starts a probe. `watchForLeaks` ends any probe that is still running.
 * @example
 * const client = probe<string>();
 * room.send({ join: client.pid });
 * await client.expect('welcome');
 */
export function probe<M = unknown>(): Probe<M> {
  const behaviour = new ProbeBehaviour();
  const process = new ActorProcess({ label: 'probe' }, behaviour);
  process.trapExits = true;

  async function next({ timeout = TIMEOUT }: ExpectOptions = {}): Promise<M> {
    // Another `next` may take the message first.
    while (await behaviour.hasMessage(timeout))
      if (behaviour.messages.length > 0) return behaviour.messages.shift() as M;
    throw new AssertionError({ message: `${process} got no message within ${timeout} ms` });
  }

  return {
    pid: process,
    link: (pid) => process.link(pid),
    monitor: (pid) => process.monitor(pid),
    stop: () => process.exit(),
    next,

    async expect(expected, options) {
      const actual = await next(options);
      if (typeof expected === 'function' ? (expected as (message: M) => boolean)(actual) : isSame(actual, expected))
        return actual;
      const wanted = typeof expected === 'function' ? `a message that satisfies ${expected}` : inspect(expected);
      throw new AssertionError({
        message: `${process} expected ${wanted}, but got ${inspect(actual)}`,
        actual,
        expected,
      });
    },

    async expectNothing({ timeout } = {}) {
      if (timeout !== undefined) await behaviour.hasMessage(timeout);
      await settle();
      if (behaviour.messages.length === 0) return;
      throw new AssertionError({ message: `${process} expected nothing, but got ${inspect(behaviour.messages[0])}` });
    },

    async expectExit(pid, kind, { timeout = TIMEOUT } = {}) {
      if (!(await inRealTime(timeout, pid.exited))) {
        throw new AssertionError({ message: `${pid} did not end within ${timeout} ms` });
      }
      const reason = await pid.exited;
      if (kind === undefined || reason.kind === kind) return reason;
      throw new AssertionError({ message: `${pid} should have ended with ${kind}, but ended with ${inspect(reason)}` });
    },
  };
}

/** Deep equality in which a pid equals only itself, and an `EXIT` or `DOWN` equals a literal of the same fields. */
function isSame(actual: unknown, expected: unknown): boolean {
  if (actual instanceof BaseProcess || expected instanceof BaseProcess) return actual === expected;
  return isDeepStrictEqual(isExit(actual) || isDown(actual) ? { ...actual } : actual, expected) || actual === expected;
}
