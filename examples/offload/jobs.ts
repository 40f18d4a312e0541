/** Slow on purpose. On the main thread it would hold up every other request. */
export function fibonacci(n: number): number {
  return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2);
}
