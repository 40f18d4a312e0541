import { builtins } from '../../builtins.js';
import { HEARTBEAT_VARIABLE, SHUTDOWN_VARIABLE } from './messages.js';

/** Whether this program is a worker that `cluster` has started. */
export const isWorker: boolean = process.env[HEARTBEAT_VARIABLE] !== undefined && builtins.cluster.isWorker;

/** Whether this is a worker whose primary gathers metrics and keeps a secret for TLS. One of version 0.1.0 does not. */
export const hasPrimaryServices: boolean = isWorker && process.env[SHUTDOWN_VARIABLE] !== undefined;
