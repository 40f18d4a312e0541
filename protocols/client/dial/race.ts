import type { Socket } from 'node:net';

/** RFC 8305 §5: how long an attempt runs alone before the next one joins it, in milliseconds. */
const ATTEMPT_DELAY = 250;

/**
 * Connects to whichever address answers first (RFC 8305 §5). The attempts start in order, each one after a delay or as
 * soon as an earlier one fails. A slow attempt stays in the race until `signal` aborts, which Node's own
 * `autoSelectFamily` does not allow. Every socket but the winner is destroyed.
 */
export function race<Address>(
  addresses: readonly Address[],
  connect: (address: Address) => Socket,
  signal: AbortSignal,
): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const running = new Set<Socket>();
    const errors: Error[] = [];
    let started = 0;
    let failed = 0;
    let timer: NodeJS.Timeout | undefined;

    function finish(): void {
      clearTimeout(timer);
      signal.removeEventListener('abort', onAbort);
      for (const socket of running) socket.destroy();
      running.clear();
    }

    function onAbort(): void {
      finish();
      reject(signal.reason);
    }

    function onFailure(index: number, error: Error): void {
      errors[index] = error;
      if (++failed < addresses.length) {
        startNext();
      } else {
        finish();
        reject(combine(errors));
      }
    }

    function startNext(): void {
      clearTimeout(timer);
      if (started === addresses.length) return;
      const index = started++;
      if (started < addresses.length) timer = setTimeout(startNext, ATTEMPT_DELAY);
      try {
        const socket = connect(addresses[index] as Address);
        running.add(socket);
        socket.on('error', (error) => running.delete(socket) && onFailure(index, error));
        socket.once('connect', () => {
          if (!running.delete(socket)) return;
          finish();
          resolve(socket);
        });
      } catch (error) {
        onFailure(index, error as Error);
      }
    }

    signal.throwIfAborted();
    signal.addEventListener('abort', onAbort);
    startNext();
  });
}

/** Like Node's own error for several addresses, this has the `code` of the first. */
function combine(errors: readonly NodeJS.ErrnoException[]): Error {
  const [first] = errors;
  if (first !== undefined && errors.length === 1) return first;
  const message = `none of its ${errors.length} addresses answered (${errors.map((each) => each.message).join('; ')})`;
  return Object.assign(new AggregateError(errors, message), { code: first?.code });
}
