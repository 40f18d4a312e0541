/// <reference types="node" preserve="true" />

export type { ReceivedEvent } from '../wire/sse/decode.js';
export type { Frame } from '../wire/websocket/frames.js';
export { open } from './connection/open.js';
export type { ClientConnection, ConnectionInfo, ConnectionMessage, ConnectionOptions } from './connection/types.js';
export { decompress } from './content/decompress.js';
export type { ContentHandler } from './content/handler.js';
export { serverSentEvents } from './content/server-sent-events.js';
export type { ProxyOptions } from './dial/proxy-options.js';
export type { ClientTlsOptions } from './dial/tls.js';
export { ClientError } from './errors.js';
export type { ClientOptions } from './options.js';
export type { PhaseEvent } from './phases.js';
export type { PoolOptions } from './pool/options.js';
export { type ClientPool, clientPool, type PoolInfo } from './pool/pool.js';
export type { ClientResponse, ClientStream, EventOptions, RequestOptions, StreamMessage } from './types.js';
export type { ClientWebSocket, SubProtocol, WebSocketMessage, WebSocketOptions } from './websocket/types.js';
