// Loaded before every server on Node. A full collection while no `process.nextTick` is pending can slow the program for
// the rest of its life. Keeping one tick's object alive, and so its hidden class, prevents that. Servers on `node:http`
// make several ticks for each request, and would otherwise be fast in one round and slow in the next.
import { executionAsyncResource } from 'node:async_hooks';

globalThis.keptTick = await new Promise((resolve) => process.nextTick(() => resolve(executionAsyncResource())));
