/// <reference types="node" preserve="true" />

export { ListenError, SocketError } from './errors.js';
export type { Operator } from './listener/census.js';
export { type Listener, type ListenerOptions, type ListenerStatus, listener } from './listener/listener.js';
export type { ListenOptions } from './listener/options.js';
export type { Protocol } from './listener/protocol.js';
export type { ConnectionRefusedEvent } from './listener/site.js';
export type { Address, Socket, SocketMessage } from './socket-types.js';
