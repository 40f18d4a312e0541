/** Why a process ended. Only `error` is a crash, and only a crash is logged. */
export type ExitReason =
  | { readonly kind: 'normal' | 'killed' | 'noproc' | 'noconnection' }
  | { readonly kind: 'shutdown'; readonly detail?: unknown }
  | { readonly kind: 'error'; readonly error: unknown };

export const NORMAL: ExitReason = Object.freeze({ kind: 'normal' });
export const KILLED: ExitReason = Object.freeze({ kind: 'killed' });
export const NOPROC: ExitReason = Object.freeze({ kind: 'noproc' });
export const NOCONNECTION: ExitReason = Object.freeze({ kind: 'noconnection' });
export const SHUTDOWN: ExitReason = Object.freeze({ kind: 'shutdown' });

const KINDS = new Set(['normal', 'killed', 'noproc', 'noconnection', 'shutdown', 'error']);

export function isExitReason(value: unknown): value is ExitReason {
  return KINDS.has((value as ExitReason | undefined)?.kind ?? '');
}

export function shutdown(detail: unknown): ExitReason {
  return Object.freeze({ kind: 'shutdown', detail });
}

/** Whether a process that ended this way did so on purpose. */
export function isOrderly(reason: ExitReason): boolean {
  return reason.kind === 'normal' || reason.kind === 'shutdown';
}

export function describeReason(reason: ExitReason): string {
  if (reason.kind === 'error') return describeError(reason.error);
  return reason.kind === 'shutdown' && typeof reason.detail === 'string' ? `shutdown (${reason.detail})` : reason.kind;
}

/** Anything can be thrown, including values that throw when converted to a string. */
export function describeError(error: unknown): string {
  try {
    return String(error);
  } catch {
    return 'a value with no description';
  }
}

/** False for a thrown value that itself throws when inspected, such as a revoked proxy. */
export function isReadable(error: unknown): boolean {
  try {
    void (error instanceof Error && error.cause instanceof Error);
    return true;
  } catch {
    return false;
  }
}
