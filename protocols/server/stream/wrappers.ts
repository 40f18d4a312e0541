import { AsyncResource } from 'node:async_hooks';
import { errorChannel, ignore, isThenable, unowned } from '../../../runtime/internal.js';

export type Wrapper = (run: () => unknown) => unknown;

/**
 * The functions that stream handlers have given to `stream.around`. The request's middlewares and handler run inside
 * them. The request's errors are reported in the same async context, so that an error tracker finds its trace.
 */
export class Wrappers {
  /** The async context inside the wrappers. It is kept only if something subscribes to errors. */
  errorContext: AsyncResource | undefined = undefined;
  readonly #wrappers: Wrapper[] = [];
  readonly #onContext: (context: AsyncResource) => void;
  #hasRun = false;

  constructor(onContext: (context: AsyncResource) => void) {
    this.#onContext = onContext;
  }

  /** Adds a wrapper inside the others. */
  add(wrapper: Wrapper): void {
    this.#wrappers.push(wrapper);
  }

  run(step: () => unknown, depth = 0): unknown {
    this.#hasRun = true;
    const wrapper = this.#wrappers[depth];
    if (wrapper === undefined) return step();
    return wrapper(() => {
      if (errorChannel.hasSubscribers) this.#keepContext();
      return this.run(step, depth + 1);
    });
  }

  /** If the handler will never run, the wrappers are run around nothing, to learn the context that it would have had. */
  contextOfFailure(): AsyncResource | undefined {
    if (this.#hasRun || !errorChannel.hasSubscribers) return this.errorContext;
    try {
      const result = unowned(() => this.run(ignore));
      if (isThenable(result)) result.then(undefined, ignore);
    } catch {
      // The first error is still reported, though without a context.
    }
    return this.errorContext;
  }

  #keepContext(): void {
    this.errorContext = new AsyncResource('Remuda');
    this.#onContext(this.errorContext);
  }
}
