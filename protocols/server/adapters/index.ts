export { type FetchContext, fetchHandler } from './fetch-handler.js';
export type { HostedSocket } from './hosted-socket.js';
export { type NodeHttpOptions, nodeHttp } from './node-http.js';
