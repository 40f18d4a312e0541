import type { BaseSelf, ExitReason } from '../../../runtime/index.js';
import { NORMAL } from '../../../runtime/internal.js';
import { HttpError } from '../stream/errors.js';

/** Runs the body of a kind of handler, and then its `terminate` exactly once, however that body or the process ends. */
export async function withTerminate(
  self: Pick<BaseSelf, 'own' | 'disown'> & { readonly pid: { readonly alive: boolean } },
  terminate: (reason: ExitReason) => unknown,
  body: () => Promise<ExitReason>,
): Promise<void> {
  // Owned, so that it runs even when the process ends under a callback that never returns.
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
