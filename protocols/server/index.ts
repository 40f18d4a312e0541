/// <reference types="node" preserve="true" />

export type { StandardSchema } from '../../runtime/internal.js';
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
export { type FetchContext, type FetchHandlerOptions, fetchHandler } from './adapters/fetch/fetch-handler.js';
export type { HostedSocket } from './adapters/hosted-socket.js';
export type { NodeRequest, NodeResponse } from './adapters/node/express-helpers.js';
export { type NodeApplication, nodeHandler } from './adapters/node-handler.js';
export { type NodeHttpOptions, nodeHttp } from './adapters/node-http.js';
export { nodeMiddleware, nodeRequest } from './adapters/node-middleware.js';
export type { Http2ErrorEvent } from './connection/http2/events.js';
export type { BacklogOptions, OverflowEvent } from './handlers/backlog.js';
export { type EventFeedDefinition, eventFeed } from './handlers/feed/event-feed.js';
export type { FeedMessage } from './handlers/feed/follow.js';
export { type SendFeedOptions, sendFeed } from './handlers/feed/send-feed.js';
export { type StaticOptions, staticFiles } from './handlers/files/static-files.js';
export { type LivenessOptions, liveness, type ReadinessOptions, readiness } from './handlers/health.js';
export { idempotencyKey } from './handlers/idempotency-key.js';
export { type LoopDefinition, loop } from './handlers/loop.js';
export type { RestDefinition, RestRequest } from './handlers/rest/definition.js';
export { rest } from './handlers/rest/rest.js';
export type {
  CloseInfo,
  DataFrame,
  UpgradedRequest,
  WebSocketDefinition,
  WebSocketSession,
} from './handlers/websocket/definition.js';
export { websocket } from './handlers/websocket/websocket.js';
export { type HttpServer, httpServer } from './http-server.js';
export { type AroundOptions, around, type Wrapper } from './middleware/around.js';
export { cors } from './middleware/cors.js';
export type { CorsOptions } from './middleware/cors-options.js';
export type { RequestShedEvent, ShedOptions } from './middleware/load-shedder.js';
export { type RequestIdOptions, requestId } from './middleware/request-id.js';
export type { HttpOptions, HttpServerOptions } from './options.js';
export type { Part } from './request/body/types.js';
export type { PendingResponse, ResponseChanges, ResponseHook } from './request/hooks.js';
export { type RequestKey, requestKey } from './request/keys.js';
export { type Environment, type Middleware, router } from './request/middleware.js';
export {
  type SignedCookie,
  type SignedCookieOptions,
  signedCookie,
  type VerifiedCookie,
} from './request/signed-cookie.js';
export type { Handler, HttpRequest } from './request/types.js';
export type { RouteParams } from './routing/params.js';
export { type Route, type Routes, route, scope } from './routing/route.js';
export { type AccessLogOptions, accessLog } from './stream/built-in/access-log.js';
export { type CompressOptions, compress } from './stream/built-in/compress.js';
export { type DecompressOptions, decompress } from './stream/built-in/decompress.js';
export { metrics, type RequestMetrics } from './stream/built-in/metrics.js';
export { problemDetails } from './stream/built-in/problem-details.js';
export type { Command, Commands, ResponseCommand, StreamEvent, StreamOptions } from './stream/commands.js';
export { HttpError, RequestError } from './stream/errors.js';
export type { RequestRefusedEvent } from './stream/events.js';
export type { EarlyError, Stream, StreamHandler } from './stream/stream-handler.js';
export type { TrustProxyOptions } from './stream/trusted-proxies.js';
export { ValidationError, type ValidationIssue } from './stream/validation-error.js';
