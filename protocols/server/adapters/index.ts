export { type FetchContext, fetchHandler } from './fetch-handler.js';
export type { HostedSocket } from './hosted-socket.js';
export type { NodeRequest, NodeResponse } from './node/express-helpers.js';
export { type NodeApplication, nodeHandler } from './node-handler.js';
export { type NodeHttpOptions, nodeHttp } from './node-http.js';
export { nodeMiddleware, nodeRequest } from './node-middleware.js';
