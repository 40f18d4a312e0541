import type { WithBuffers } from './buffers.js';
import { listBuffers, restoreBuffers } from './buffers.js';
import { pack, type ThreadReply, type ThreadRequest } from './thread-protocol.js';

// A result that cannot be cloned throws a DOMException outside the job, and ends the thread. The DOMException cannot be
// cloned either, so the pool would see an empty object. A plain error is thrown in its place.
process.on('uncaughtExceptionMonitor', (error) => {
  if (!(error instanceof DOMException)) return;
  process.once('uncaughtException', () => {
    throw Object.assign(new Error(error.message), { name: error.name });
  });
});

/** What each of a pool's threads runs: it calls an export of the user's module, and never throws. */
export default async function serve(request: WithBuffers<ThreadRequest>): Promise<WithBuffers<ThreadReply>> {
  return listBuffers(await runJob(restoreBuffers(request)));
}

async function runJob({ module, name, args }: ThreadRequest): Promise<ThreadReply> {
  try {
    const jobs = await import(module);
    if (name !== undefined) return { ok: true, value: await jobs[name](...args) };
    return { ok: true, value: Object.keys(jobs).filter((key) => typeof jobs[key] === 'function') };
  } catch (error) {
    return { ok: false, thrown: pack(error) };
  }
}
