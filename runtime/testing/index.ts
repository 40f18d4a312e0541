/// <reference types="node" preserve="true" />

export { watchForLeaks } from './leaks.js';
export { type ExpectOptions, type Probe, probe } from './probe.js';
export { settle } from './real-time.js';
