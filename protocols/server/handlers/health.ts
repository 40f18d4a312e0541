import { z } from 'zod';
import { callback, duration, log, parseOptions, within } from '../../../runtime/internal.js';
import { ListenerHandle, listeners } from '../../../transports/listener/handle.js';
import type { Listener } from '../../../transports/listener/types.js';
import { healthChecks } from '../middleware/load-shedder.js';
import type { Handler, HttpRequest } from '../request/types.js';
import { replying } from './replying.js';

/** The options of `liveness`. */
export interface LivenessOptions {
  /** A further condition. If it returns false, throws or takes longer than `timeout`, the answer is a 503. */
  check?(): unknown;
  /** How long `check` may take. Default: 1000. */
  timeout?: number;
}

/** The options of `readiness`. */
export interface ReadinessOptions extends LivenessOptions {
  /** The listeners that must be accepting connections. Default: every running listener. */
  of?: readonly Listener[];
}

const livenessSchema = z.strictObject({ check: callback<() => unknown>().optional(), timeout: duration.default(1000) });
const readinessSchema = livenessSchema.extend({
  of: z.array(z.custom<Listener>((value) => value instanceof ListenerHandle, 'expected a listener')).optional(),
});

/** The client is not told why a check failed. The cause is logged each time the check goes from passing to failing. */
function checker({ check, timeout }: z.output<typeof livenessSchema>): () => Promise<boolean> {
  let wasPassing = true;
  return async () => {
    let err: unknown;
    const outcome = new Promise((resolve) => resolve(check?.())).catch((error) => {
      err = error;
      return false;
    });
    const isInTime = await within(timeout, outcome);
    const isPassing = isInTime && (await outcome) !== false;
    if (wasPassing && !isPassing)
      log('warn', { err }, `A health check ${isInTime ? 'has failed' : `took over ${timeout} ms`}`);
    wasPassing = isPassing;
    return isPassing;
  };
}

/** A server that sheds load still answers its health checks, or it would be restarted for being busy. */
function healthCheck(serve: (req: HttpRequest) => Promise<void>): Handler {
  const handler = replying(serve);
  healthChecks.add(handler);
  return handler;
}

function isReplaced(listener: Listener): boolean {
  return listener instanceof ListenerHandle && listener.isReplaced;
}

function answer(req: HttpRequest, fault: string | undefined): void {
  req.reply(fault === undefined ? 200 : 503, { 'cache-control': 'no-store' }, `${fault ?? 'ok'}\n`);
}

/**
 * Makes a handler that answers 200 while the program should be sent requests, and 503 from the start of a drain.
 * @example route('GET /readyz', readiness({ check: () => database.ping() }))
 */
export function readiness(options: ReadinessOptions = {}): Handler {
  const settings = parseOptions('readiness', readinessSchema, options);
  const passes = checker(settings);
  return healthCheck(async (req) => {
    const hasPassed = await passes();
    const unready = (settings.of ?? listeners()).find((each) => !each.ready && !isReplaced(each));
    answer(req, unready?.status.replace('running', 'restarting') ?? (hasPassed ? undefined : 'the check failed'));
  });
}

/** Makes a handler that answers 200 for as long as the server serves requests, including during a drain. */
export function liveness(options: LivenessOptions = {}): Handler {
  const passes = checker(parseOptions('liveness', livenessSchema, options));
  return healthCheck(async (req) => answer(req, (await passes()) ? undefined : 'the check failed'));
}
