import { pack, type ThreadReply, type ThreadRequest } from './thread-protocol.js';

/** What each of a pool's threads runs: it calls an export of the user's module, and never throws. */
export default async function serve({ module, name, args }: ThreadRequest): Promise<ThreadReply> {
  try {
    const jobs = await import(module);
    if (name !== undefined) return { ok: true, value: await jobs[name](...args) };
    return { ok: true, value: Object.keys(jobs).filter((key) => typeof jobs[key] === 'function') };
  } catch (error) {
    return { ok: false, thrown: pack(error) };
  }
}
