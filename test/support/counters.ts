// A client of the demo's counters.
import { expect } from 'vitest';
import { eventually } from './processes.js';

/** Adds 1, and resolves with the new value. With an idempotency key, it repeats a request that is turned away or cut. */
export async function addTo({ url }, key, id?) {
  const headers = id === undefined ? {} : { 'idempotency-key': id };
  for (let attempt = 1; ; attempt++) {
    const response = await fetch(`${url}/counters/${key}`, { method: 'POST', headers }).catch(() => undefined);
    if (id !== undefined && attempt < 5 && (response?.status ?? 503) === 503) continue;
    expect(response?.status).toBe(200);
    return (await response.json()).value;
  }
}

export async function counted({ url }, key) {
  return (await (await fetch(`${url}/counters/${key}`)).json()).value;
}

/** Replaces a program's workers. Meanwhile four clients each call `work` in a loop, and the results are returned. */
export async function rolled(program, work?) {
  const results = [];
  const isRolled = () => program.output.stderr.includes('replaced every worker');
  async function load(client) {
    for (let index = 0; index < 100_000 && !isRolled(); index++) results.push(await work(client, index));
  }
  program.child.kill('SIGHUP');
  await Promise.all([...(work ? [0, 1, 2, 3].map(load) : []), eventually(isRolled).toBe(true)]);
  return results;
}

export function stopped(program) {
  program.child.kill('SIGTERM');
  return program.exited;
}
