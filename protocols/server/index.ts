/// <reference types="node" preserve="true" />

export type { DeflateOptions } from '../common/websocket-codec.js';
export type { CookieOptions } from '../wire/headers/cookie.js';
export type { Credentials } from '../wire/headers/credentials.js';
export type { MediaType } from '../wire/headers/media-type.js';
export type { ParsedHeaders } from '../wire/headers/parsed.js';
export type { RangeRequest } from '../wire/headers/range.js';
export type { EntityTag } from '../wire/headers/validators.js';
export type { IncomingHeaders, OutgoingHeaders, Payload } from '../wire/http/fields.js';
export type { HttpVersion, RequestHead } from '../wire/http/request-head.js';
export type { ServerSentEvent } from '../wire/sse/encode.js';
export { WireError } from '../wire/wire-error.js';
export { type FetchContext, fetchHandler } from './adapters/fetch-handler.js';
export type { HostedSocket } from './adapters/hosted-socket.js';
export { type NodeHttpOptions, nodeHttp } from './adapters/node-http.js';
export type { BacklogOptions, OverflowEvent } from './backlog.js';
export type { Part } from './body/multipart.js';
export { type AccessLogOptions, accessLog } from './built-in/access-log.js';
export { type CompressOptions, compress } from './built-in/compress.js';
export { type DecompressOptions, decompress } from './built-in/decompress.js';
export { type LivenessOptions, liveness, type ReadinessOptions, readiness } from './built-in/health.js';
export { metrics, type RequestMetrics } from './built-in/metrics.js';
export { HttpError, RequestError } from './errors.js';
export type { Http2ErrorEvent, RequestRefusedEvent } from './events.js';
export { type StaticOptions, staticFiles } from './files/static-files.js';
export { httpServer } from './http-server.js';
export { type LoopDefinition, loop } from './loop.js';
export type { HttpOptions, HttpServerOptions } from './options.js';
export type { PendingResponse, ResponseChanges, ResponseHook } from './request/hooks.js';
export { type RequestKey, requestKey } from './request/keys.js';
export { type Environment, type Middleware, router } from './request/middleware.js';
export type { Handler, HttpRequest } from './request/types.js';
export type { RestDefinition, RestRequest } from './rest/definition.js';
export { rest } from './rest/rest.js';
export type { RouteParams } from './routing/params.js';
export { type Route, type Routes, route, scope } from './routing/route.js';
export type { Command, Commands, ResponseCommand, StreamEvent, StreamOptions } from './stream/commands.js';
export type { EarlyError, Stream, StreamHandler } from './stream/stream-handler.js';
export type {
  CloseInfo,
  DataFrame,
  UpgradedRequest,
  WebSocketDefinition,
  WebSocketSession,
} from './websocket/definition.js';
export { websocket } from './websocket/websocket.js';
