/// <reference types="node" preserve="true" />

export type { IncomingHeaders, OutgoingHeaders, Payload } from '../wire/http/fields.js';
export type { HttpVersion, RequestHead } from '../wire/http/request-head.js';
export type { ServerSentEvent } from '../wire/sse/encode.js';
export { WireError } from '../wire/wire-error.js';
export { HttpError, RequestError } from './errors.js';
export type { Http2ErrorEvent, RequestRefusedEvent } from './events.js';
export { httpServer } from './http-server.js';
export { type LoopDefinition, loop } from './loop.js';
export type { HttpOptions, HttpServerOptions } from './options.js';
export { type Environment, type Middleware, router } from './request/middleware.js';
export type { Handler, HttpRequest } from './request/types.js';
export { type Route, type RouteParams, route } from './routing/route.js';
export type { Command, Commands, ResponseCommand, StreamEvent } from './stream/commands.js';
export type { EarlyError, Stream, StreamHandler } from './stream/stream-handler.js';
