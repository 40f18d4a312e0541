// Loaded into each worker ahead of its program, which therefore needs no code of its own for the cluster.

import cluster from 'node:cluster';
import { subscribe } from 'node:diagnostics_channel';
import { isMainThread } from 'node:worker_threads';
import type { Application, ApplicationStartedEvent } from '../../application/application.js';
import { stopAsReplaced } from '../../application/drainable.js';
import { LONGEST_DELAY } from '../../process/timers.js';
import {
  BEATS,
  DEFAULT_SHUTDOWN,
  DEFAULT_WATCHDOG,
  HEARTBEAT_VARIABLE,
  isMessage,
  post,
  SHUTDOWN_VARIABLE,
} from './messages.js';
import { watchForOrphaning } from './orphan-watchdog.js';
import { serveSingletonRequest, singletonKeys } from './singleton-requests.js';

/** How long open handles may keep a worker alive after its application has stopped, in milliseconds. */
const EXIT_GRACE = 500;

function connectToPrimary(worker: NonNullable<typeof cluster.worker>): void {
  let application: (Application & { [stopAsReplaced]?(): unknown }) | undefined;
  const stop = () => (application === undefined ? process.exit() : application.stop());

  subscribe('remuda:application:started', (event) => {
    if (application !== undefined) return;
    application = (event as ApplicationStartedEvent).application;
    post(process, { remuda: 'ready', singletons: singletonKeys() });
    application.stopped.then(() => {
      process.channel?.unref();
      setTimeout(() => process.exit(), EXIT_GRACE).unref();
    });
  });
  process.on('message', (message) => {
    if (!isMessage(message) || message.remuda !== 'stop') return;
    const replace = message.isReplaced ? application?.[stopAsReplaced] : undefined;
    (replace ?? stop)();
  });
  process.on('message', (message) => {
    if (!isMessage(message) || message.remuda !== 'singletons') return;
    const { ticket, request } = message;
    serveSingletonRequest(request).then(
      (keys) => post(process, { remuda: 'singletons-done', ticket, keys }),
      (error: Error) => post(process, { remuda: 'singletons-failed', ticket, fault: error.message }),
    );
  });
  worker.on('disconnect', () => {
    // Node exits at once when the primary disconnects, unless this flag says that the disconnect was intended.
    worker.exitedAfterDisconnect = true;
    stop();
  });
  // A terminal sends SIGHUP to every process in the group, but it is meant for the primary.
  process.on('SIGHUP', () => {});
  const heartbeat = Number(process.env[HEARTBEAT_VARIABLE]);
  setInterval(() => post(process, { remuda: 'beat' }), heartbeat).unref();
  // A worker that has lost its primary must end even if the cluster's watchdog is off.
  const watchdog = heartbeat < LONGEST_DELAY ? heartbeat * BEATS : DEFAULT_WATCHDOG;
  watchForOrphaning(watchdog, Number(process.env[SHUTDOWN_VARIABLE] ?? DEFAULT_SHUTDOWN));
}

// A worker's own threads and forks inherit the flag that loads this file, and must not connect.
if (isMainThread && cluster.worker) connectToPrimary(cluster.worker);
