/** Linux refuses a longer delay, in milliseconds. */
const MAX_DELAY = 32_767_000;

/**
 * Node's options for TCP keep-alive after `delay` milliseconds of silence. Node rounds the delay down to whole seconds,
 * and takes 0 to mean the system's delay, which is usually two hours.
 */
export function keepAliveOptions(delay: number): { keepAlive: boolean; keepAliveInitialDelay?: number } {
  if (delay === Infinity) return { keepAlive: false };
  return { keepAlive: true, keepAliveInitialDelay: Math.min(Math.max(Math.ceil(delay / 1000), 1) * 1000, MAX_DELAY) };
}
