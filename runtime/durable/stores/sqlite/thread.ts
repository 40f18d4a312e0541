// The program of the thread that runs SQLite. Whatever it imports adds to every store's start-up time and memory.
import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import type { StoreError } from '../../../errors.js';
import { ExitGuard } from './exit-guard.js';
import { isBusy, storeErrorOf } from './failures.js';
import { LockQueue } from './lock-queue.js';
import { Operations } from './operations.js';
import type { Failure, Reply, Request, ThreadData } from './thread-protocol.js';

const port = parentPort as MessagePort;
const { path, busyTimeout, exitFlags } = workerData as ThreadData;
const exitGuard = new ExitGuard(exitFlags);
const operations = new Operations(path);
const lockQueue = new LockQueue(busyTimeout);

// Each attempt at a lock that is taken makes an error, and its stack would be most of the cost.
Error.stackTraceLimit = 0;

port.on('message', (request: Request) => {
  accept(request);
  while (!lockQueue.isEmpty) {
    const next = receiveMessageOnPort(port);
    if (next !== undefined) accept(next.message);
    else lockQueue.pause();
    lockQueue.retry();
  }
});

function accept(request: Request): void {
  const attempt = (isLast: boolean) => exitGuard.run(() => answer(request, isLast)) ?? true;
  if (!attempt(false)) lockQueue.add(attempt);
}

/** Tells whether it has replied, which it does unless the file is locked and there is time to try again. */
function answer([id, name, ...args]: Request, isLast: boolean): boolean {
  try {
    port.postMessage([id, Reflect.apply(operations[name], operations, args)] satisfies Reply);
  } catch (cause) {
    if (isBusy(cause) && !isLast) return false;
    const error = storeErrorOf(cause, path);
    port.postMessage([id, undefined, failureOf(error)] satisfies Reply);
    if (!isBusy(cause)) operations.recoverFrom(error);
  }
  if (name === 'close') port.close();
  return true;
}

function failureOf({ code, message, mayHaveCommitted, cause }: StoreError): Failure {
  const inner = cause as Failure['cause'];
  return {
    code,
    message,
    mayHaveCommitted,
    cause: inner && { message: inner.message, code: inner.code, errcode: inner.errcode },
  };
}
