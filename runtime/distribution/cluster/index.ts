/// <reference types="node" preserve="true" />

export { ClusterError } from '../../errors.js';
export { type Cluster, type ClusterOptions, cluster, type WorkerInfo } from './cluster.js';
export { clusterNode, isWorker } from './node.js';
