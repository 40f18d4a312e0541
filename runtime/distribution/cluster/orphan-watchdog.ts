import { Worker } from 'node:worker_threads';
import { ignore } from '../../process/wait.js';

/** The interval between the beats of a worker that has lost its primary, in milliseconds. */
const BEAT = 25;

// The thread's program is a string, because loading a module would cost each worker more memory.
const PROGRAM = `
const { beats, primary, watchdog, shutdown } = require('node:worker_threads').workerData;
const idle = new Int32Array(new SharedArrayBuffer(4));
while (process.ppid === primary) Atomics.wait(idle, 0, 0, 500);
const deadline = performance.now() + shutdown;
let seen;
do {
  seen = Atomics.load(beats, 0);
  Atomics.wait(idle, 0, 0, Math.min(watchdog, deadline - performance.now()));
} while (Atomics.load(beats, 0) !== seen && performance.now() < deadline);
const fault = performance.now() < deadline ? 'is stuck (watchdog)' : 'took too long to stop (shutdown)';
const line = 'Worker process ' + process.pid + ' has lost its primary and ' + fault + ', so it is killed\\n';
// The write is asynchronous, because a full pipe may be what the worker is stuck on.
require('node:fs').write(2, line, () => process.kill(process.pid, 'SIGKILL'));
setTimeout(() => process.kill(process.pid, 'SIGKILL'), 1000);
`;

/**
 * Enforces `watchdog` and `shutdown` once the primary has died and no longer can. It takes a thread, since the event
 * loop of a stuck worker runs nothing.
 */
export function watchForOrphaning(watchdog: number, shutdown: number): void {
  const beats = new Int32Array(new SharedArrayBuffer(4));
  const workerData = { beats, primary: process.ppid, watchdog, shutdown };
  process.once('disconnect', () => setInterval(() => Atomics.add(beats, 0, 1), BEAT).unref());
  try {
    // The empty `execArgv` and `env` keep the program's preloaded modules out of the thread.
    new Worker(PROGRAM, { eval: true, workerData, execArgv: [], env: {} }).on('error', ignore).unref();
  } catch {
    // Node's permission model may forbid threads. The worker can serve without this one.
  }
}
