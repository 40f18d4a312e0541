import { channel } from 'node:diagnostics_channel';
import { describeError, isThenable, log, unowned } from '../../runtime/internal.js';
import type { Origin } from './origin.js';
import type { ClientStream } from './types.js';

/** A step in the life of a connection or of a request. An `…_end` has an `error` if the step failed. */
export interface PhaseEvent {
  readonly type:
    | `${'lookup' | 'connect' | 'tunnel' | 'tls'}_${'start' | 'end'}`
    | 'up'
    | 'down'
    | 'terminate'
    | 'request_queued'
    | 'request_start'
    | 'request_end'
    | 'request_retry'
    | 'response_inform'
    | 'response_start'
    | 'response_end'
    | 'push'
    | 'upgrade';
  /** Such as `https://example.org`. While connecting to a proxy, this is the proxy's origin. */
  readonly origin: string;
  /** On the clock of `performance.now()`. */
  readonly time: number;
  readonly stream?: ClientStream | undefined;
  readonly status?: number | undefined;
  readonly error?: Error | undefined;
}

const phases = channel('remuda:client:phase');

/** The origin and settings of whatever publishes a phase. */
export interface Context {
  readonly origin: Origin;
  readonly settings: { readonly onEvent?: ((event: PhaseEvent) => void) | undefined };
}

export function publishPhase(
  { origin, settings: { onEvent } }: Context,
  type: PhaseEvent['type'],
  stream?: ClientStream,
  status?: number,
  error?: Error,
): void {
  if (onEvent === undefined && !phases.hasSubscribers) return;
  const event = { type, origin: origin.url, time: performance.now(), stream, status, error };
  // Observers run outside any process, so that their errors do not crash the connection they observe.
  unowned(() => {
    phases.publish(event);
    try {
      const result: unknown = onEvent?.(event);
      if (isThenable(result)) result.then(undefined, report);
    } catch (thrown) {
      report(thrown);
    }
  });
}

function report(error: unknown): void {
  log('error', { err: error }, `A client's onEvent failed: ${describeError(error)}`);
}
