/// <reference types="node" preserve="true" />

export type { Address } from './address.js';
export { ListenError, ProxyHeaderError, SocketError, TlsError } from './errors.js';
export type { AlarmEvent, ConnectionAlarm } from './listener/alarms.js';
export type { Operator } from './listener/connection-table.js';
export type { ConnectionTree } from './listener/connection-tree.js';
export { listeners } from './listener/handle.js';
export { type ListenerOptions, listener, type SupervisingListenerOptions } from './listener/listener.js';
export type { ConnectionRefusedEvent, NewConnection } from './listener/listener-state.js';
export type { ListenOptions, TransportOptions } from './listener/options.js';
export type { Protocol } from './listener/protocol.js';
export type { Listener, ListenerInfo, ListenerStatus } from './listener/types.js';
export { buildProxyHeader } from './proxy/build.js';
export type { ProxyHeader } from './proxy/header.js';
export { parseProxyHeader } from './proxy/parse.js';
export type { HandshakeFailedEvent } from './socket/handshake.js';
export type { Socket, SocketMessage } from './socket/types.js';
export { tcp } from './tcp.js';
export type { TlsIdentity, TlsInfo, TlsOptions } from './tls/options.js';
export type { Listening, ListenRequest, Transport, TransportStream } from './transport.js';
