/// <reference types="node" preserve="true" />

export { type NatsNodeOptions, natsNode } from './node.js';
