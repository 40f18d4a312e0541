import type { BaseSelf, ExitReason } from '../../../runtime/index.js';
import { NORMAL } from '../../../runtime/internal.js';
import { HttpError } from '../stream/errors.js';

/** Runs a handler's `body`, and then calls `terminate` exactly once, however the body or the process ends. */
export async function withTerminate(
  self: Pick<BaseSelf, 'own' | 'disown'> & { readonly pid: { readonly alive: boolean } },
  terminate: (reason: ExitReason) => unknown,
  body: () => Promise<ExitReason>,
): Promise<void> {
  // The process owns `terminate`, so that it runs even if the process ends during a callback that never returns.
  self.own(terminate);
  const finish = (reason: ExitReason): unknown => {
    self.disown(terminate);
    return self.pid.alive ? terminate(reason) : undefined;
  };
  let reason: ExitReason;
  try {
    reason = await body();
  } catch (error) {
    try {
      await finish(error instanceof HttpError ? NORMAL : { kind: 'error', error });
    } catch (second) {
      throw new AggregateError([error, second], 'A handler failed, and so did its terminate');
    }
    throw error;
  }
  await finish(reason);
}
