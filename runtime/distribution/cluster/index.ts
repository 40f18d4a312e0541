/// <reference types="node" preserve="true" />

export { ClusterError } from '../../errors.js';
export { type Cluster, type ClusterOptions, cluster, type WorkerInfo } from './cluster.js';
export { clusterNode } from './node.js';
export { isWorker } from './role.js';
