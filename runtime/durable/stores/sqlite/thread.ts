// The program of the thread that runs SQLite. Whatever it imports adds to every store's start-up time and memory.
import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import type { StoreError } from '../../../errors.js';
import { isBusy, storeErrorOf } from './failures.js';
import { LockQueue } from './lock-queue.js';
import { Operations } from './operations.js';
import type { Failure, Reply, Request, ThreadSettings } from './thread-protocol.js';

const port = parentPort as MessagePort;
const { path, busyTimeout } = workerData as ThreadSettings;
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
  if (!attempt(request, false)) lockQueue.add((isLast) => attempt(request, isLast));
}

function attempt([id, name, ...args]: Request, isLast: boolean): boolean {
  try {
    port.postMessage([id, Reflect.apply(operations[name], operations, args)] satisfies Reply);
    operations.maintain();
  } catch (cause) {
    if (isBusy(cause) && !isLast) return false;
    const error = storeErrorOf(cause, path);
    port.postMessage([id, undefined, failureOf(error)] satisfies Reply);
    if (!isBusy(cause)) operations.recoverFrom(error);
  }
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
