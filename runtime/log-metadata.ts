import { AsyncLocalStorage } from 'node:async_hooks';

/** Fields that say which piece of work some code is doing, such as `{ requestId }`. */
export type LogMetadata = Readonly<Record<string, string>>;

/** It is made at the first use, since async context slows every promise. */
let storage: AsyncLocalStorage<LogMetadata> | undefined;

const inherited = new WeakMap<object, LogMetadata>();

export function currentMetadata(): LogMetadata | undefined {
  return storage?.getStore();
}

/** The metadata reaches all that `run` awaits, the processes that it links to itself, and its calls and casts. */
export function withMetadata<R>(metadata: LogMetadata | undefined, run: () => R): R {
  if (metadata === undefined) return run();
  storage ??= new AsyncLocalStorage();
  return storage.run(metadata, run);
}

/** Gives a new process the current metadata for its whole life, so that a report names it whoever makes the report. */
export function inheritMetadata(process: object): void {
  const metadata = currentMetadata();
  if (metadata !== undefined) inherited.set(process, metadata);
}

export function metadataOf(process: object): LogMetadata | undefined {
  return inherited.get(process);
}

/**
 * The fields that belong in a log line of the running code: `{ requestId }` in a request that has an id, in its tasks, and
 * in the actors that handle its calls on any node. Elsewhere it is empty. Each call gives a new object.
 * @example const logger = pino({ mixin: logMetadata });
 */
export function logMetadata(): { requestId?: string } {
  return { ...currentMetadata() };
}
